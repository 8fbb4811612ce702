"""Runs streamq as identical replicas that share the work through four internal Kafka topics.

    input -> Shuffler -> shuffle topic -> ShardWorker -> summaries topic -> ShardAggregator
                ^                              |                                |       |
                |                      checkpoints topic                        |    report
                +------------------------ high-water marks ---------------------+

Each shard has a high-water mark for each input partition: the offset up to which it has counted
its users' events. A shuffled batch names the offsets that it covers, and a shard counts it only if
they start at its marks. The marks are checkpointed with the counts, and published in the summaries.
A shuffler that finds them behind what it sent reads that part of the input again.

So any message may be lost or repeated, and two replicas may work on one partition, with no effect
on the counts. Consumer groups only spread the work, and nothing here uses transactions.
"""
