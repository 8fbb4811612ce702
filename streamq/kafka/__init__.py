"""Reads events from Kafka, and provides the clients that a cluster's replicas also use.

The terms used here:

- A position is the next offset to read in a partition, together with the topic's id.
- Watermarks are the start offset, last stable offset and end offset of each partition of some
  topics, as the brokers reported them at one moment.
- A gap is a range of offsets that could not be read, for example because retention deleted it.
- Notes are counters of things that are worth reporting but are not rejected events, such as gaps.
"""
