"""One Kafka node, or three with replicated topics, that can also be reached through a `Link`."""

from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

from benchmarks.faults.network import Link
from tests.support.kafka import Broker
from tests.support.processes import free_port

_LISTENERS = "PLAINTEXT", "LINKED", "CONTROLLER"


@contextmanager
def brokers(count):
    """Yield the `nodes`, their `address`, the `link` and the `linked_address` over it."""
    link = Link()
    ports = [{name: free_port() for name in _LISTENERS} for _ in range(count)]
    linked = [link.forward(own["LINKED"]) for own in ports]
    voters = [f"{n}@127.0.0.1:{own['CONTROLLER']}" for n, own in enumerate(ports, 1)]
    shared = {
        "controller.quorum.voters": ",".join(voters),
        "default.replication.factor": count,
        "offsets.topic.replication.factor": count,
        "offsets.topic.num.partitions": count,
        "transaction.state.log.replication.factor": count,
        "min.insync.replicas": count // 2 + 1,
    }
    with ExitStack() as stack:
        nodes = []
        for number, (own, via) in enumerate(zip(ports, linked, strict=True), 1):
            properties = shared | {
                "node.id": number,
                "listeners": ",".join(f"{name}://127.0.0.1:{port}" for name, port in own.items()),
                "advertised.listeners": f"PLAINTEXT://127.0.0.1:{own['PLAINTEXT']},LINKED://{via}",
            }
            nodes.append(
                Broker(properties, listeners={"LINKED": "PLAINTEXT"}, port=own["PLAINTEXT"])
            )
            stack.callback(nodes[-1].close)
        for node in nodes:  # None answers until most of them are up.
            node.launch()
        for node in nodes:
            node.start()
        address = ",".join(node.address for node in nodes)
        yield SimpleNamespace(
            nodes=nodes, address=address, link=link, linked_address=",".join(linked)
        )
