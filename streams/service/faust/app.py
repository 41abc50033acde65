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


class _BookBootStrategy(BootStrategy):
    """Starts Faust without its web server, and without its Kafka clients unless some agent reads a Faust topic."""

    enable_web = False

    def server(self) -> Iterable[Any]:
        reads_topics = any(list(agent.get_topic_names()) for agent in self.app.agents.values())
        self.enable_kafka = reads_topics
        self.enable_sensors = reads_topics
        return super().server()


class BookApp(faust.App):
    """The Faust app of one book, with the agents `ingest` and `engine`."""

    BootStrategy = _BookBootStrategy
    # Faust would log under this module's name, and a worker shows every INFO line of `streams`.
    logger = logging.getLogger("faust.app")

    def __init__(self, book: str, servers: str, **settings: Any) -> None:
        brokers = [f"kafka://{server.strip()}" for server in servers.split(",")]
        # The app's id is the consumer group of a user's agents.
        super().__init__(topic_name(book, "agents"), broker=brokers, topic_disable_leader=True, **settings)
        self._book = book
        self._worker_monitor: Monitor | None = None
        inputs = ", ".join(topic_name(book, role) for role in INPUTS)
        self.ingest = Agent(self, "ingest", inputs, "Decodes the input, and writes it to the journal.")
        self.engine = Agent(self, "engine", topic_name(book, "journal"), "Turns the journal into margins and alerts.")

    def output(self, role: str, message: type) -> faust.TopicT:
        """Returns one of the book's output topics, whose values are decoded into the type `message`."""
        name = topic_name(self._book, role)
        return self.topic(name, key_type=str, key_serializer="raw", value_serializer=_MessageCodec(message))

    def is_leader(self) -> bool:
        """Returns whether this worker has the active engine, which decides where a timer with `on_leader` runs.

        Faust would elect a leader through a topic of its own, but a book already has a leader.
        """
        return self._worker_monitor is not None and self._worker_monitor.state is Status.ACTIVE

    async def on_first_start(self) -> None:
        """Lets Faust create its data folder only if there are tables. Nothing else needs it."""
        if self.tables:
            await super().on_first_start()

    async def serve(self, cluster: Cluster, monitor: Monitor) -> NoReturn:
        """Runs the agents until it is cancelled. Raises if the app stops by itself."""
        self.loop = asyncio.get_running_loop()
        self._worker_monitor = monitor
        self._set_credentials(cluster)
        self.transport = CommittedTransport(self.conf.broker_consumer, self)
        self.flow_control.resume()
        try:
            await self.start()
            await self.wait_until_stopped()
        finally:
            await self.stop()
        raise CrowdixError(f"the Faust app has stopped: {self.crash_reason!r}")

    def _set_credentials(self, cluster: Cluster) -> None:
        """Gives Faust's own Kafka clients the login and the TLS context of the service's."""
        if login := cluster.login:
            self.conf.broker_credentials = faust.SASLCredentials(
                username=login.user,
                password=login.password.reveal(),
                ssl_context=cluster.tls,
                mechanism=login.mechanism,
            )
        elif cluster.tls:
            self.conf.broker_credentials = faust.SSLCredentials(cluster.tls)


class _MessageCodec(faust.Codec):
    """Decodes JSON into one type of message. It cannot encode."""

    def __init__(self, message: type) -> None:
        super().__init__()
        self._decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(message)

    def _loads(self, s: bytes) -> Any:
        return self._decoder.decode(s)
