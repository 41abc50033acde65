"""The address and credentials of Redis, with the checks that keep its password off an unencrypted network."""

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
    """How to reach Redis. Making one raises `InputError` if the options conflict or would expose the password."""

    url: str = field(repr=False)
    """The URL as it was given. It may hold a password, so no message quotes it."""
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
        for host in self._hosts:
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
        """Returns a client of `node`, or else of the URL's server. It connects at first use, and never retries."""
        options: dict[str, Any] = {"socket_timeout": timeout_seconds, "socket_connect_timeout": timeout_seconds}
        if node:
            self._guard_password(node.host)  # A sentinel on this machine may name a primary on another.
            options |= node._asdict()
        if self.password:
            options["password"] = self.password.reveal()
        if self.tls:
            options |= _tls_options(self.tls)
        settings = self.parsed.settings | options | overrides
        return Redis.from_pool(ConnectionPool(retry=Retry(NoBackoff(), 0), **settings))

    @property
    def _hosts(self) -> list[str]:
        """The hosts that the URL names: its sentinels, or else its one server."""
        if self.parsed.sentinels:
            return [sentinel.host for sentinel in self.parsed.sentinels]
        return [self.parsed.settings.get("host", "localhost")]

    @property
    def _tls_scheme(self) -> str:
        """The start that the URL would need in order to ask for TLS."""
        return "rediss+sentinel://" if self.parsed.sentinels else "rediss://"

    def _guard_password(self, host: str) -> None:
        """Raises if the password would go to another machine without TLS, unless `plaintext_password` allows it."""
        is_exposed = self.parsed.scheme == "redis" and not is_loopback(host)
        if is_exposed and self.has_password and not self.plaintext_password:
            raise InputError(
                "the Redis password would cross the network without TLS; "
                f"write {self._tls_scheme}, or pass --redis-plaintext-password"
            )


def _tls_options(tls: Tls) -> dict[str, str | None]:
    """Returns the certificate files and the key's password, as arguments of redis-py's connections."""
    files = {"ssl_ca_certs": tls.ca, "ssl_certfile": tls.certificate, "ssl_keyfile": tls.key}
    options: dict[str, str | None] = {name: str(path) for name, path in files.items() if path}
    options["ssl_password"] = tls.key_password.reveal() if tls.key_password else None
    return options
