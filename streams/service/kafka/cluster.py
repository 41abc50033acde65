"""How every client reaches the brokers."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import aiokafka
import kafka

from streams.errors import CrowdixError
from streams.security.secret import Secret
from streams.service.kafka import patches
from streams.service.kafka.admin import Admin
from streams.service.kafka.handshake import greet
from streams.service.kafka.replication import Replication

CONNECT_SECONDS = 10
_CLOSE_SECONDS = 2
# A broker goes on serving fetches once it no longer leads, so no error tells a client that the cluster has changed.
_FRESH_METADATA = {"metadata_max_age_ms": 10_000}

patches.apply()


@dataclass(frozen=True)
class Login:
    mechanism: str
    user: str
    password: Secret


@dataclass(frozen=True)
class Cluster:
    servers: str
    """HOST:PORT, or several with commas between."""
    tls: ssl.SSLContext | None = None
    login: Login | None = None
    replication: Replication = field(default_factory=Replication)

    @property
    def options(self) -> dict[str, Any]:
        """Arguments that aiokafka and kafka-python both take. They hold the password: never log them."""
        protocol = ("SASL_" if self.login else "") + ("SSL" if self.tls else "PLAINTEXT")
        options = {"bootstrap_servers": self.servers.split(","), "client_id": "crowdix", "ssl_context": self.tls}
        if self.login:
            options |= {
                "sasl_mechanism": self.login.mechanism,
                "sasl_plain_username": self.login.user,
                "sasl_plain_password": self.login.password.reveal(),
            }
        return options | {"security_protocol": protocol}

    def answering(self) -> "Cluster":
        """Without the servers that do not answer now. It is for kafka-python's clients, which would wait for those."""
        if "," not in self.servers and not (self.tls or self.login):
            return self
        with ThreadPoolExecutor(1) as thread:  # The caller's thread may have an event loop already.
            servers = thread.submit(lambda: asyncio.run(self._greet())).result()
        return replace(self, servers=",".join(servers) or self.servers)

    @contextmanager
    def admin(self) -> Iterator[Any]:
        """An admin client. Any failure of Kafka inside the block becomes one clear line."""
        with closing(Admin(self._admin_client)) as client, self.explained():
            yield client

    def _admin_client(self) -> Any:
        options, milliseconds = self.answering().options, CONNECT_SECONDS * 1000
        try:
            return kafka.KafkaAdminClient(**options, bootstrap_timeout_ms=milliseconds, request_timeout_ms=milliseconds)
        except (kafka.errors.KafkaError, OSError, ValueError) as error:
            advice = "check --kafka, and whether that port wants TLS, a client certificate or a user"
            raise CrowdixError(f"cannot reach Kafka at {self.servers} ({error}); {advice}") from None

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (kafka.errors.KafkaError, aiokafka.errors.KafkaError) as error:
            raise CrowdixError(f"Kafka at {self.servers}: {error}") from None

    def producer(self, **options: Any) -> Any:
        """An idempotent producer that waits for all replicas, as an async context manager."""
        safe = {"enable_idempotence": True, "acks": "all"}
        return self._started(aiokafka.AIOKafkaProducer(**self.options, **_FRESH_METADATA, **safe, **options))

    def consumer(self, **options: Any) -> Any:
        """A consumer that sees committed records only and never skips to another offset unasked."""
        defaults = {"isolation_level": "read_committed", "auto_offset_reset": "none", "enable_auto_commit": False}
        return self._started(aiokafka.AIOKafkaConsumer(**self.options, **(_FRESH_METADATA | defaults | options)))

    @asynccontextmanager
    async def _started(self, client: Any) -> AsyncIterator[Any]:
        try:
            async with _running(client):
                yield client
        except aiokafka.errors.KafkaConnectionError:
            # A password that was changed under a running worker looks like an outage, but waiting will not end it.
            if self.tls or self.login:
                await self._greet()
            raise

    async def _greet(self) -> list[str]:
        servers, refusal = await greet(self.options)
        if refusal:
            raise CrowdixError(f"Kafka at {self.servers} {refusal}") from None
        return servers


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
