"""How Redis is reached, and where its password may go."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from streams.errors import InputError
from streams.security.loopback import is_loopback
from streams.security.secret import Secret
from streams.security.tls import Tls
from streams.sinks.redis_url import RedisNode, RedisUrl, read_url


@dataclass(frozen=True)
class RedisServer:
    url: str = field(repr=False)
    """It may hold a password, so no message quotes it."""
    password: Secret | None = None
    tls: Tls | None = None
    plaintext_password: bool = False
    """Whether a password may leave this machine without TLS."""

    def __post_init__(self) -> None:
        if self.password and "password" in self.parsed.settings:
            raise InputError("the Redis password is given twice, in the URL and apart from it; keep one")
        if self.tls and self.parsed.scheme != "rediss":
            raise InputError(
                f"certificates for Redis are given, but its URL does not ask for TLS; write {self._tls_scheme}"
            )
        if self.tls:
            self.tls.context()  # redis-py would find a bad file only when it connects.
        for host in [each.host for each in self.parsed.sentinels] or [self.parsed.settings.get("host", "localhost")]:
            self._guard_password(host)

    @cached_property
    def parsed(self) -> RedisUrl:
        return read_url(self.url)

    @property
    def address(self) -> str:
        """Where Redis is, without the credentials."""
        return self.parsed.address

    @property
    def has_password(self) -> bool:
        return bool(self.password) or "password" in self.parsed.settings

    def client(self, timeout_seconds: float, node: RedisNode | None = None, **overrides: Any) -> Redis:
        """Of the URL's server, or else of `node`. It connects at first use, and never retries by itself."""
        options: dict[str, Any] = {"socket_timeout": timeout_seconds, "socket_connect_timeout": timeout_seconds}
        if node:
            self._guard_password(node.host)  # A sentinel on this machine may name a primary on another.
            options |= node._asdict()
        if self.password:
            options["password"] = self.password.reveal()
        if tls := self.tls:
            files = {"ssl_ca_certs": tls.ca, "ssl_certfile": tls.certificate, "ssl_keyfile": tls.key}
            options |= {name: str(path) for name, path in files.items() if path}
            options["ssl_password"] = tls.key_password and tls.key_password.reveal()
        return Redis.from_pool(
            ConnectionPool(retry=Retry(NoBackoff(), 0), **self.parsed.settings | options | overrides)
        )

    @property
    def _tls_scheme(self) -> str:
        return "rediss+sentinel://" if self.parsed.sentinels else "rediss://"

    def _guard_password(self, host: str) -> None:
        exposed = self.parsed.scheme == "redis" and not is_loopback(host)
        if exposed and self.has_password and not self.plaintext_password:
            raise InputError(
                "the Redis password would cross the network without TLS; "
                f"write {self._tls_scheme}, or pass --redis-plaintext-password"
            )
