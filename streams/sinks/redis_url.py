"""Parses a Redis URL, of one server or of sentinels. The URL may hold a password, so no message quotes it."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from redis.asyncio.connection import parse_url

from streams.errors import InputError

_SENTINEL_PORT = 26379
_SENTINEL_URL = re.compile(
    r"(?P<scheme>rediss?)\+sentinel://(?P<login>[^/?#@]*@)?(?P<hosts>[^/?#@]+)/(?P<service>[^/?#@]+)(?P<db>/\d*)?",
    re.IGNORECASE,
)


class RedisNode(NamedTuple):
    """The address of one Redis server or sentinel."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class RedisUrl:
    """The parts of a Redis URL."""

    scheme: str
    """redis, rediss or unix, without any `+sentinel`."""
    address: str
    """Where Redis is, without the credentials."""
    settings: dict[str, Any] = field(repr=False)
    """The arguments for redis-py's connections, which may hold the password. With sentinels they name no host."""
    sentinels: tuple[RedisNode, ...] = ()
    service: str = ""
    """The name by which the sentinels know the primary."""


def read_url(url: str) -> RedisUrl:
    """Parses the URL. If it is malformed, raises an `InputError` that shows the right forms."""
    try:
        if match := _SENTINEL_URL.fullmatch(url):
            return _read_sentinel_url(**match.groupdict(default=""))
        return _read_server_url(url)
    except ValueError:
        raise InputError(
            "the Redis URL cannot be read; write redis[s]://[USER@]HOST:PORT[/DB] or "
            "redis[s]+sentinel://[USER@]HOST:PORT,HOST:PORT/SERVICE[/DB], and percent-encode a password in it"
        ) from None


def _read_server_url(url: str) -> RedisUrl:
    parts = urlsplit(url)
    # An unescaped / ? or # would turn part of the password into the address, which errors quote.
    if url.count("@") != parts.netloc.count("@"):
        raise ValueError
    # redis-py takes any setting from the query, also one that turns off the check of certificates.
    if parse_qs(parts.query).keys() - {"db"}:
        raise ValueError
    host_and_port = parts.netloc.rpartition("@")[2]
    address = host_and_port or parts.path  # A Unix socket has only a path.
    return RedisUrl(parts.scheme, address, dict(parse_url(url)))


def _read_sentinel_url(scheme: str, login: str, hosts: str, service: str, db: str) -> RedisUrl:
    without_hosts = _read_server_url(f"{scheme}://{login}{db}")
    sentinels = tuple(map(_read_sentinel_address, hosts.split(",")))
    return RedisUrl(without_hosts.scheme, f"{hosts}/{service}", without_hosts.settings, sentinels, unquote(service))


def _read_sentinel_address(text: str) -> RedisNode:
    parts = urlsplit(f"//{text.strip()}")
    if not parts.hostname:
        raise ValueError
    return RedisNode(parts.hostname, _SENTINEL_PORT if parts.port is None else parts.port)
