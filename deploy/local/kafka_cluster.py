"""A Kafka cluster of several brokers. As in production, the controller is a process of its own."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from deploy.local.kafka import Kafka
from deploy.local.service import Service

_CONTROLLER_ID = 100

_PROPERTIES = {
    "broker.session.timeout.ms": "3000",
    # How long one broker waits for another that is frozen, as it does to end a transaction. The default is 30 s.
    "request.timeout.ms": "4000",
    "replica.fetch.backoff.ms": "200",
    # Leaders move only when a test moves them.
    "auto.leader.rebalance.enable": "false",
}


class _KafkaNode(Kafka):
    heap_megabytes = 400


class _Broker(_KafkaNode):
    def _server_properties(self) -> dict[str, str]:
        properties = super()._server_properties()
        return properties | {"process.roles": "broker", "listeners": properties["advertised.listeners"]}


class _Controller(_KafkaNode):
    def _server_properties(self) -> dict[str, str]:
        listener = f"CONTROLLER://{self.address}"
        return super()._server_properties() | {
            "process.roles": "controller",
            "node.id": str(_CONTROLLER_ID),
            "controller.quorum.voters": f"{_CONTROLLER_ID}@{self.address}",
            "listeners": listener,
            "advertised.listeners": listener,
        }

    def _answers(self) -> bool:
        """Returns True without a check: the controller serves only brokers, and they wait for it."""
        return True


class KafkaCluster:
    """A controller and `size` brokers, which run for the length of a `with` block.

    Each of `brokers`, by its id from 1, can be stopped, killed, frozen and started again. Kafka's own topics are
    replicated. Others get Kafka's defaults: one replica, and one in sync.
    """

    def __init__(self, folder: Path, size: int = 3, *, properties: Mapping[str, str] | None = None) -> None:
        shared = {**_PROPERTIES, **_internal_topics(size), **(properties or {})}
        self._controller = _Controller(folder / "controller", properties=shared)
        shared["controller.quorum.voters"] = f"{_CONTROLLER_ID}@{self._controller.address}"
        self.brokers: dict[int, Kafka] = {
            number: _Broker(folder / f"broker-{number}", properties=shared | {"node.id": str(number)})
            for number in range(1, size + 1)
        }

    @property
    def address(self) -> str:
        """The addresses of all the brokers, with commas between."""
        return ",".join(broker.address for broker in self.brokers.values())

    def __enter__(self) -> Self:
        try:
            self._controller.start()
            with ThreadPoolExecutor() as threads:
                list(threads.map(Service.start, self.brokers.values()))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        # They are killed, since in an orderly stop each broker would first hand its partitions to the others.
        for node in (*self.brokers.values(), self._controller):
            node.kill()


def _internal_topics(size: int) -> dict[str, str]:
    """Returns the properties that replicate Kafka's own topics on a cluster of `size` brokers."""
    replicas = min(size, 3)
    return {
        # A partition for each broker, so that groups and transactions have different coordinators.
        "offsets.topic.num.partitions": str(size),
        "offsets.topic.replication.factor": str(replicas),
        "transaction.state.log.num.partitions": str(size),
        "transaction.state.log.replication.factor": str(replicas),
        "transaction.state.log.min.isr": str(max(1, replicas - 1)),
    }
