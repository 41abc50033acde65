"""A Kafka node in KRaft mode. Unless its properties say otherwise, it is a whole cluster."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from deploy.local.kafka_jars import find_java, kafka_jars
from deploy.local.ports import HOST, free_port
from deploy.local.service import Service, StartFailed
from deploy.local.tether import spawn

_CLUSTER_ID = "Y3Jvd2RpeC1sb2NhbC0wMQ"

_JAVA_OPTIONS = (
    "-Xms256m",
    # The broker shares a few cores with its clients: leave out the optimising compiler and the collector's threads.
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=HH:mm:ss.SSS",
)

_PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    # A mistyped topic must fail here as it would on a production cluster.
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    # After a kill the broker cannot register again until its old session has run out, by default in 9 s.
    "broker.session.timeout.ms": "4000",
    "broker.heartbeat.interval.ms": "500",
    # The internal topics default to 50 partitions on three brokers.
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "share.coordinator.state.topic.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    # The default takes 128 MB of the heap at start.
    "log.cleaner.dedupe.buffer.size": str(16 * 2**20),
}


class Kafka(Service):
    """A broker that listens at `address`, without TLS or a login.

    `properties` add to the server's properties, or replace them. `listeners` opens more ports, by security protocol:
    `{"SASL_SSL": 9093}`.
    """

    heap_megabytes = 768

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        *,
        properties: Mapping[str, str] | None = None,
        listeners: Mapping[str, int] | None = None,
    ) -> None:
        super().__init__(folder, port)
        self.properties = dict(properties or {})
        self.listeners = {"PLAINTEXT": self.port, **(listeners or {})}
        self._controller = f"{HOST}:{free_port()}"
        self._data = self.folder / "data"

    def _prepare(self) -> list[str | Path]:
        heap = f"-Xmx{self.heap_megabytes}m"
        java: list[str | Path] = [find_java(), *_JAVA_OPTIONS, heap, "-cp", kafka_jars() / "*"]
        config = self.folder / "server.properties"
        config.write_text("".join(f"{name}={value}\n" for name, value in self._server_properties().items()))
        if not (self._data / "meta.properties").exists():
            command = [*java, "kafka.tools.StorageTool", "format", "--cluster-id", _CLUSTER_ID, "--config", config]
            if spawn(command, self.log).wait() != 0:
                raise StartFailed(f"Kafka could not format {self._data}. {self.log_tail()}")
        return [*java, "kafka.Kafka", config]

    def _server_properties(self) -> dict[str, str]:
        advertised = ",".join(f"{protocol}://{HOST}:{port}" for protocol, port in self.listeners.items())
        protocols = ",".join(f"{protocol}:{protocol}" for protocol in self.listeners)
        return {
            **_PROPERTIES,
            "log.dirs": str(self._data),
            "controller.quorum.voters": f"1@{self._controller}",
            "listeners": f"{advertised},CONTROLLER://{self._controller}",
            "advertised.listeners": advertised,
            "listener.security.protocol.map": f"{protocols},CONTROLLER:PLAINTEXT",
            **self.properties,
        }

    def _answers(self) -> bool:
        try:
            with closing(KafkaAdminClient(bootstrap_servers=self.address, request_timeout_ms=5000)) as admin:
                return bool(admin.describe_cluster()["brokers"])
        except KafkaError:
            return False
