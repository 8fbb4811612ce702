"""Runs streamq as identical replicas that share the work through four internal Kafka topics.

    input -> Shuffler -> shuffle topic -> ShardWorker -> summaries topic -> ShardAggregator
                |                              |                                  |
          offsets topic                checkpoints topic                       report

Consumer groups only assign partitions to replicas. The positions to resume from are always read
from the offsets and checkpoints topics. Positions and checkpoints are written in transactions,
which the broker refuses from a replica whose group generation is out of date. The steps of a commit
are in `Transactions.commit`.

The shuffler and the shard worker therefore recover in the same way whenever their state may differ
from what is stored, whether after a rebalance or after a commit that failed or got no answer:

1. Note the time, and stop processing.
2. Wait for watermarks of the internal topics that were requested after that time.
3. Read the offsets topic (the shuffler) or the checkpoints topic (the shard worker) up to those end
   offsets. A `read_committed` consumer cannot get there until any transaction of a previous owner
   has ended.
4. Replace the state in memory with what was read, and replay from the stored positions.
"""
