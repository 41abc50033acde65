"""A book's Faust app. It has the service's two agents, and any that a user adds.

Faust's own Kafka clients start only for a user's agents, tables and topics. The service's do not depend on them.
"""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any, NoReturn

import faust
import msgspec
from faust.app.base import BootStrategy

from streams.errors import CrowdixError
from streams.service.faust.agents import Agent
from streams.service.faust.transport import CommittedTransport
from streams.service.kafka.cluster import Cluster
from streams.service.kafka.topics import INPUTS, topic_name
from streams.sinks.monitor import Monitor, Status


class _Boot(BootStrategy):
    enable_web = False

    def server(self) -> Iterable[Any]:
        self.enable_kafka = self.enable_sensors = any(list(each.get_topic_names()) for each in self.app.agents.values())
        return super().server()


class BookApp(faust.App):
    BootStrategy = _Boot
    logger = logging.getLogger("faust.app")  # Not this module's, whose every line is shown.

    def __init__(self, book: str, servers: str, **settings: Any) -> None:
        brokers = [f"kafka://{server.strip()}" for server in servers.split(",")]
        # The id is the consumer group of a user's agents.
        super().__init__(topic_name(book, "agents"), broker=brokers, topic_disable_leader=True, **settings)
        self._book, inputs = book, ", ".join(topic_name(book, role) for role in INPUTS)
        self._worker: Monitor | None = None
        self.ingest = Agent(self, "ingest", inputs, "Decodes the input, and writes it to the journal.")
        self.engine = Agent(self, "engine", topic_name(book, "journal"), "Turns the journal into margins and alerts.")

    def output(self, role: str, message: type) -> faust.TopicT:
        """One of the book's output topics, whose values are read as `message`."""
        return self.topic(
            topic_name(self._book, role), key_type=str, key_serializer="raw", value_serializer=_As(message)
        )

    def is_leader(self) -> bool:
        """For a timer `on_leader`. Faust would elect one through a topic of its own, and a book has one already."""
        return self._worker is not None and self._worker.state is Status.ACTIVE

    async def on_first_start(self) -> None:
        if self.tables:  # Nothing else needs Faust's data folder.
            await super().on_first_start()

    async def serve(self, cluster: Cluster, monitor: Monitor) -> NoReturn:
        """Runs the agents until it is cancelled."""
        self.loop, self._worker = asyncio.get_running_loop(), monitor
        if login := cluster.login:
            self.conf.broker_credentials = faust.SASLCredentials(
                username=login.user,
                password=login.password.reveal(),
                ssl_context=cluster.tls,
                mechanism=login.mechanism,
            )
        elif cluster.tls:
            self.conf.broker_credentials = faust.SSLCredentials(cluster.tls)
        self.transport = CommittedTransport(self.conf.broker_consumer, self)
        self.flow_control.resume()
        try:
            await self.start()
            await self.wait_until_stopped()
        finally:
            await self.stop()
        raise CrowdixError(f"the Faust app has stopped: {self.crash_reason!r}")


class _As(faust.Codec):
    def __init__(self, message: type) -> None:
        super().__init__()
        self._decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(message)

    def _loads(self, s: bytes) -> Any:
        return self._decoder.decode(s)
