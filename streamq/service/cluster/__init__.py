"""Identical replicas that share the work through Kafka.

    input -> shuffler -> shuffle topic -> worker -> summaries topic -> board -> report
                 |                          |
           offsets topic            checkpoints topic

Consumer groups only say who does what. Where to go on from is always read from the internal
topics, and every write to those two is a transaction that the group's generation fences. So the
answer to any doubt, from a rebalance to a lost commit, is the same: load, then replay.
"""
