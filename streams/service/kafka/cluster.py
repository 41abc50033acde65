"""The address and credentials of a Kafka cluster, from which every client is made."""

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
from streams.service.kafka.handshake import probe_servers
from streams.service.kafka.replication import Replication

CONNECT_SECONDS = 10
"""How long the admin client waits to connect, and for each answer."""
_CLOSE_SECONDS = 2
"""How long a producer or a consumer is given to stop."""
# A broker goes on serving fetches once it no longer leads, so no error tells a client that the cluster has changed.
_FRESH_METADATA = {"metadata_max_age_ms": 10_000}

patches.apply()


@dataclass(frozen=True)
class Login:
    """A SASL mechanism, with the user name and password for it."""

    mechanism: str
    user: str
    password: Secret


@dataclass(frozen=True)
class Cluster:
    """How to reach the brokers. It holds no connection itself."""

    servers: str
    """HOST:PORT, or several with commas between."""
    tls: ssl.SSLContext | None = None
    login: Login | None = None
    replication: Replication = field(default_factory=Replication)

    @property
    def options(self) -> dict[str, Any]:
        """The client arguments that aiokafka and kafka-python both take. They hold the password: never log them."""
        options: dict[str, Any] = {
            "bootstrap_servers": self.servers.split(","),
            "client_id": "crowdix",
            "ssl_context": self.tls,
        }
        protocol = "SSL" if self.tls else "PLAINTEXT"
        if self.login:
            protocol = f"SASL_{protocol}"
            options |= {
                "sasl_mechanism": self.login.mechanism,
                "sasl_plain_username": self.login.user,
                "sasl_plain_password": self.login.password.reveal(),
            }
        return options | {"security_protocol": protocol}

    def with_reachable_servers(self) -> "Cluster":
        """Returns this cluster with only the servers that answer, or with all of them if none does.

        It is for kafka-python's clients, which would wait for the silent ones. It blocks, and raises `CrowdixError` if
        the brokers refuse the login or a certificate.
        """
        if "," not in self.servers and not (self.tls or self.login):
            return self
        with ThreadPoolExecutor(1) as thread:  # The caller's thread may have an event loop already.
            servers = thread.submit(lambda: asyncio.run(self._probe())).result()
        return replace(self, servers=",".join(servers) or self.servers)

    @contextmanager
    def translating_errors(self) -> Iterator[None]:
        """Turns any error of Kafka inside the block into a `CrowdixError` of one line, which names the servers."""
        try:
            yield
        except (kafka.errors.KafkaError, aiokafka.errors.KafkaError) as error:
            raise CrowdixError(f"Kafka at {self.servers}: {error}") from None

    @contextmanager
    def admin(self) -> Iterator[Any]:
        """Opens an admin client, whose calls block. An error of Kafka inside the block becomes a `CrowdixError`."""
        with closing(Admin(self._connect_admin)) as client, self.translating_errors():
            yield client

    def producer(self, **options: Any) -> Any:
        """Returns an idempotent producer that waits for all replicas, as an async context manager."""
        safe = {"enable_idempotence": True, "acks": "all"}
        return self._started(aiokafka.AIOKafkaProducer(**self.options, **_FRESH_METADATA, **safe, **options))

    def consumer(self, **options: Any) -> Any:
        """Returns a consumer, as an async context manager.

        Unless `options` say otherwise, it sees committed records only, and never commits or resets an offset by itself.
        """
        defaults = {"isolation_level": "read_committed", "auto_offset_reset": "none", "enable_auto_commit": False}
        return self._started(aiokafka.AIOKafkaConsumer(**self.options, **(_FRESH_METADATA | defaults | options)))

    def _connect_admin(self) -> Any:
        options = self.with_reachable_servers().options
        timeout_ms = CONNECT_SECONDS * 1000
        try:
            return kafka.KafkaAdminClient(**options, bootstrap_timeout_ms=timeout_ms, request_timeout_ms=timeout_ms)
        except (kafka.errors.KafkaError, OSError, ValueError) as error:
            advice = "check --kafka, and whether that port wants TLS, a client certificate or a user"
            raise CrowdixError(f"cannot reach Kafka at {self.servers} ({error}); {advice}") from None

    @asynccontextmanager
    async def _started(self, client: Any) -> AsyncIterator[Any]:
        """Runs the client during the block. If it cannot connect because it is refused, raises the reason instead."""
        try:
            async with _running(client):
                yield client
        except aiokafka.errors.KafkaConnectionError:
            # A password that was changed under a running worker looks like an outage, but waiting will not end it.
            if self.tls or self.login:
                await self._probe()
            raise

    async def _probe(self) -> list[str]:
        """Returns the servers that accept a connection. Raises if none does, for a reason that a retry cannot fix."""
        servers, refusal = await probe_servers(self.options)
        if refusal:
            raise CrowdixError(f"Kafka at {self.servers} {refusal}") from None
        return servers


@asynccontextmanager
async def _running(client: Any) -> AsyncIterator[Any]:
    """Starts the client, and stops it after the block, without waiting long for that."""
    try:
        await client.start()
        yield client
    finally:
        # stop() first waits for the brokers, which may be gone. Nothing is lost by giving up: a write counts only
        # once it has been awaited.
        stopping = asyncio.ensure_future(client.stop())
        stopping.add_done_callback(_ignore_failure)
        await asyncio.wait([stopping], timeout=_CLOSE_SECONDS)


def _ignore_failure(task: asyncio.Future[Any]) -> None:
    """Retrieves the task's exception, so that asyncio does not log it as never retrieved."""
    if not task.cancelled():
        task.exception()
