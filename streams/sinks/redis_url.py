"""What a Redis URL says. It may hold a password, so no message quotes it."""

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
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class RedisUrl:
    scheme: str
    """redis, rediss or unix."""
    address: str
    """Where Redis is, without the credentials."""
    settings: dict[str, Any] = field(repr=False)
    """For redis-py's connections. With sentinels they name no host."""
    sentinels: tuple[RedisNode, ...] = ()
    service: str = ""
    """The name by which the sentinels know the primary."""


def read_url(url: str) -> RedisUrl:
    try:
        match = _SENTINEL_URL.fullmatch(url)
        return _of_sentinels(**match.groupdict("")) if match else _of_one_server(url)
    except ValueError:
        raise InputError(
            "the Redis URL cannot be read; write redis[s]://[USER@]HOST:PORT[/DB] or "
            "redis[s]+sentinel://[USER@]HOST:PORT,HOST:PORT/SERVICE[/DB], and percent-encode a password in it"
        ) from None


def _of_one_server(url: str) -> RedisUrl:
    parts = urlsplit(url)
    # An unescaped / ? or # would turn part of the password into the address, which errors quote.
    if url.count("@") != parts.netloc.count("@"):
        raise ValueError
    # redis-py takes any setting from the query, also one that turns off the check of certificates.
    if parse_qs(parts.query).keys() - {"db"}:
        raise ValueError
    return RedisUrl(parts.scheme, parts.netloc.rpartition("@")[2] or parts.path, dict(parse_url(url)))


def _of_sentinels(scheme: str, login: str, hosts: str, service: str, db: str) -> RedisUrl:
    shared = _of_one_server(f"{scheme}://{login}{db}")
    sentinels = tuple(map(_sentinel, hosts.split(",")))
    return RedisUrl(shared.scheme, f"{hosts}/{service}", shared.settings, sentinels, unquote(service))


def _sentinel(text: str) -> RedisNode:
    parts = urlsplit(f"//{text.strip()}")
    if not parts.hostname:
        raise ValueError
    return RedisNode(parts.hostname, _SENTINEL_PORT if parts.port is None else parts.port)
