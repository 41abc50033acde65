"""How every client reaches the brokers."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import aiokafka
import kafka

from streams.errors import CrowdixError

CONNECT_SECONDS = 10
_CLOSE_SECONDS = 2


@dataclass(frozen=True)
class Cluster:
    servers: str
    """HOST:PORT, or several with commas between."""
    tls: ssl.SSLContext | None = None
    mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @property
    def options(self) -> dict[str, Any]:
        """Arguments that aiokafka and kafka-python both take."""
        protocol = ("SASL_" if self.mechanism else "") + ("SSL" if self.tls else "PLAINTEXT")
        options = {"bootstrap_servers": self.servers.split(","), "client_id": "crowdix", "ssl_context": self.tls}
        sasl = {
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": self.password,
        }
        return options | {"security_protocol": protocol} | (sasl if self.mechanism else {})

    @contextmanager
    def admin(self) -> Iterator[Any]:
        """An admin client. Any failure of Kafka inside the block becomes one clear line."""
        milliseconds = CONNECT_SECONDS * 1000
        try:
            client = kafka.KafkaAdminClient(
                **self.options, bootstrap_timeout_ms=milliseconds, request_timeout_ms=milliseconds
            )
        except (kafka.errors.KafkaError, OSError, ValueError) as error:
            raise CrowdixError(f"cannot reach Kafka at {self.servers} ({error}); check --kafka") from None
        with closing(client), self.explained():
            yield client

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (kafka.errors.KafkaError, aiokafka.errors.KafkaError) as error:
            raise CrowdixError(f"Kafka at {self.servers}: {error}") from None

    def producer(self, **options: Any) -> Any:
        """An idempotent producer that waits for all replicas, as an async context manager."""
        return _running(aiokafka.AIOKafkaProducer(**self.options, enable_idempotence=True, acks="all", **options))

    def consumer(self, **options: Any) -> Any:
        """A consumer that sees committed records only and never skips to another offset unasked."""
        defaults = {"isolation_level": "read_committed", "auto_offset_reset": "none", "enable_auto_commit": False}
        return _running(aiokafka.AIOKafkaConsumer(**self.options, **(defaults | options)))


@asynccontextmanager
async def _running(client: Any) -> AsyncIterator[Any]:
    try:
        await client.start()
        yield client
    finally:
        # stop() first waits for the brokers, which may be gone. Nothing is lost by giving up: a write counts only
        # once it has been awaited.
        stopping = asyncio.ensure_future(client.stop())
        stopping.add_done_callback(lambda task: task.cancelled() or task.exception())
        await asyncio.wait([stopping], timeout=_CLOSE_SECONDS)
