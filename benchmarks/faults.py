"""Injects faults at random moments under load, on real Kafka, with the default timeouts.

One process and a cluster of two or three replicas read the same unkeyed topic. After each fault
both must count everything produced so far, and at the end their reports must equal that of the raw
events. Recovery is the time from the fault until a complete report has all that was produced by
then. It includes starting the replacement process or the broker, and about a second to measure lag.
"""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import defaultdict
from statistics import median

from tests.support.events import assert_counts_exactly, traffic
from tests.support.faults import Load, kill_while_checkpointing
from tests.support.kafka import Broker
from tests.support.monitors import Monitor, add_partitions, new_group, produce_in_transaction

TIMING = {"interval": "0.5s", "checkpoint_interval": "1s"}


class FaultInjector:
    """Runs the monitors. Each fault method returns the monitor whose recovery is timed."""

    def __init__(self, broker, topic, folder, rng):
        self.broker, self.topic, self.folder, self.rng = broker, topic, folder, rng
        self.group, self.partitions, self.frozen = new_group(), 4, None
        self.single = self.start_single()
        self.replicas = [self.start_replica() for _ in range(2)]

    def start_single(self):
        return Monitor(self.broker, self.topic, state_dir=self.folder, **TIMING)

    def start_replica(self):
        return Monitor(self.broker, self.topic, cluster=True, group=self.group, shards=4, **TIMING)

    def remove_replica(self):
        """Remove an older replica from the list and return it, leaving at least two."""
        if len(self.replicas) < 3:
            self.replicas.append(self.start_replica())
        return self.replicas.pop(self.rng.randrange(2))

    def kill_the_process(self):
        self.single.close()
        self.single = self.start_single()
        return self.single

    def kill_the_process_in_a_checkpoint(self):
        kill_while_checkpointing(self.single, self.folder)
        return self.kill_the_process()

    def kill_a_replica(self):
        self.remove_replica().close()
        return self.replicas[0]

    def stop_a_replica(self):
        with self.remove_replica() as replica:
            assert replica.stop() == 0, replica.stderr
        return self.replicas[0]

    def freeze_a_replica(self):
        """Pause a replica. `resume_frozen_replica` resumes it once another has taken its work."""
        self.frozen = self.replicas.pop(self.rng.randrange(len(self.replicas)))
        self.frozen.send_signal(signal.SIGSTOP)
        return self.replicas[0]

    def kill_the_broker(self):
        self.broker.kill()
        self.broker.start()
        return self.replicas[0]

    def restart_the_broker(self):
        self.broker.restart()
        return self.replicas[0]

    def add_a_partition(self):
        self.partitions += 1
        add_partitions(self.broker, self.topic, self.partitions)
        return self.replicas[0]

    def abort_a_transaction(self):
        produce_in_transaction(self.broker, self.topic, traffic(500), commit=False)
        return self.replicas[0]

    def resume_frozen_replica(self):
        if self.frozen:
            self.frozen.send_signal(signal.SIGCONT)
            self.replicas.append(self.frozen)
            self.frozen = None

    @property
    def monitors(self):
        return [self.single, *self.replicas]


FAULTS = {
    FaultInjector.kill_the_process: 20,
    FaultInjector.kill_the_process_in_a_checkpoint: 20,
    FaultInjector.kill_a_replica: 18,
    FaultInjector.stop_a_replica: 14,
    FaultInjector.freeze_a_replica: 12,
    FaultInjector.kill_the_broker: 3,
    FaultInjector.restart_the_broker: 3,
    FaultInjector.add_a_partition: 5,
    FaultInjector.abort_a_transaction: 5,
}


def catch_up(monitor, load, since):
    monitor.catch_up(since)
    assert monitor.report()["events"]["accepted"] <= len(load.events), "events were doubled"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    count, rng, seconds = parser.parse_args().faults, random.Random(0), defaultdict(list)
    plan = [fault for fault, times in FAULTS.items() for _ in range(times * -(-count // 100))]
    with Broker() as broker, tempfile.TemporaryDirectory() as folder:
        topic = broker.create_topic(4)
        injector = FaultInjector(broker, topic, folder, rng)
        with Load(broker, topic, batch=50) as load:
            fault_time = time.time()
            for number, fault in enumerate(rng.sample(plan, count), 1):
                for monitor in injector.monitors:
                    catch_up(monitor, load, fault_time)
                time.sleep(rng.random())
                began = time.monotonic()
                timed = fault(injector)
                fault_time = time.time()
                catch_up(timed, load, fault_time)
                seconds[fault].append(time.monotonic() - began)
                injector.resume_frozen_replica()
                print(f"{number} {fault.__name__}: {seconds[fault][-1]:.1f} s", file=sys.stderr)
        for monitor in injector.monitors:
            with monitor:
                report = monitor.settled(len(load.events))
            assert_counts_exactly(report, load.events)
            assert not report["events"]["notes"]
    print("| Fault | Times | Median recovery | Longest |\n|---|---:|---:|---:|")
    for fault in filter(seconds.get, FAULTS):
        name, recoveries = fault.__name__.replace("_", " ").capitalize(), seconds[fault]
        print(
            f"| {name} | {len(recoveries)} | {median(recoveries):.1f} s | {max(recoveries):.1f} s |"
        )
    print(f"\nAll {len(load.events):,} events were counted exactly once by every monitor.")


if __name__ == "__main__":
    main()
