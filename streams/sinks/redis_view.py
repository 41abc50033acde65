"""Keeps Redis up to date as a view of the ordered log of alerts.

The cursor lives in Redis, and moves in the same script as the data. So a retry, a second writer, a Redis that
lost its memory and a promoted replica that was behind are all one case: the script says where the view ends, and the
writer reads the log from there. The script is `redis_view.lua`.
"""

import asyncio
import logging
from collections.abc import Sequence
from importlib import resources
from typing import Any, NoReturn, Protocol

import msgspec
from redis.exceptions import AskError, MovedError, RedisError, ResponseError

from streams.errors import CrowdixError
from streams.sinks.monitor import Monitor
from streams.sinks.redis_primary import Primary
from streams.sinks.redis_server import RedisServer

FORMAT = 1
"""The version of the keys' layout. A view with another version is left alone."""
MAX_ALERTS_PER_SCRIPT = 1_000  # Redis serves nobody else while a script runs.

_NO_EFFECT = ("", "", b"")

logger = logging.getLogger(__name__)


class AlertLog(Protocol):
    """A book's alerts in order, which can be read from any offset."""

    @property
    def identity(self) -> str:
        """A name that differs between logs whose offsets mean different things, such as a topic and its successor."""

    async def read(self, offset: int) -> list[tuple[int, bytes]]:
        """Returns the next alerts from `offset` on, as offset and JSON. Waits up to a second, and may return none."""


class RedisView:
    """One book's stream of alerts and hash of open calls in Redis. It connects at first use."""

    def __init__(self, server: RedisServer | str, book: str, timeout_seconds: float = 2.0) -> None:
        if isinstance(server, str):
            server = RedisServer(server)
        self.address = server.address
        self._keys = [f"crowdix:{{{book}}}:{name}" for name in ("meta", "alerts", "calls")]
        self._primary = Primary(server, timeout_seconds)
        self._lua = resources.files(__package__).joinpath("redis_view.lua").read_text()

    async def apply(self, identity: str, read_from: int, alerts: Sequence[tuple[int, bytes]]) -> int:
        """Appends alerts read from offset `read_from`, if the view ends there. Returns the offset to read next.

        It appends at most `MAX_ALERTS_PER_SCRIPT`. A view that is damaged, or is of a log with another `identity`, is
        emptied first. Raises `CrowdixError` for a Redis Cluster, and for a view of another format.
        """
        arguments: list[int | str | bytes] = [FORMAT, identity, read_from]
        for offset, data in alerts[:MAX_ALERTS_PER_SCRIPT]:
            arguments += (offset, data, *_effect_on_calls(offset, data))
        try:
            client = await self._primary.client()
            script = client.register_script(self._lua)
            return int(await script(self._keys, arguments))
        except (MovedError, AskError):
            raise CrowdixError(
                "it is a node of a Redis Cluster, which Crowdix does not support; "
                "give --redis a single server, or sentinels as redis+sentinel://HOST:PORT/SERVICE"
            ) from None
        except ResponseError as error:
            if not str(error).startswith("FORMAT "):
                raise
            meta_key = self._keys[0]
            stored_format = str(error).removeprefix("FORMAT ")
            raise CrowdixError(
                f"{meta_key} has format {stored_format} and this version writes {FORMAT}; "
                "upgrade Crowdix, or delete that key to have the view rebuilt"
            ) from None
        finally:
            # redis-py writes under asyncio.wait_for, which on Python 3.11 can swallow a cancellation.
            task = asyncio.current_task()
            if task and task.cancelling():
                raise asyncio.CancelledError

    async def close(self) -> None:
        await self._primary.close()


async def follow(view: RedisView, log: AlertLog, monitor: Monitor, retry_seconds: float = 0.5) -> NoReturn:
    """Copies `log` into `view` until cancelled, and then closes the view.

    A failure of Redis is logged and retried. Only a failure of the log is raised.
    """
    offset = 0
    alerts: list[tuple[int, bytes]] = []
    logged_causes: set[str] = set()
    try:
        while True:
            try:
                # This runs even with no alerts, which is how an emptied Redis is noticed in a quiet market.
                offset = await view.apply(log.identity, offset, alerts)
            except (RedisError, OSError, CrowdixError) as error:
                # An outage is logged once, whatever its errors. It must not hide a refusal, which waiting cannot fix.
                cause = str(error) if isinstance(error, CrowdixError) else "outage"
                if cause not in logged_causes:
                    logger.warning("Redis at %s is not being updated; margining goes on: %s", view.address, error)
                logged_causes.add(cause)
                monitor.redis_up = False
                await asyncio.sleep(retry_seconds)
                continue
            if logged_causes:
                logger.info("Redis at %s is back, and catches up from offset %d", view.address, offset)
            logged_causes.clear()
            monitor.redis_up = True
            alerts = await log.read(offset)
    finally:
        monitor.redis_up = None
        await view.close()


class _AlertHeading(msgspec.Struct):
    """The fields of an alert that the view needs. The rest are not decoded, so alerts of later versions pass too."""

    kind: str
    state: str
    version: Any = None
    id: Any = None
    seq: Any = None
    time: Any = None
    member: str = ""
    call: dict[str, Any] | None = None


def _effect_on_calls(offset: int, data: bytes) -> tuple[str, str, bytes]:
    """Returns what an alert does to the hash of open calls: "set", "delete" or "", the member, and its new entry."""
    try:
        alert = msgspec.json.decode(data, type=_AlertHeading)
    except (msgspec.DecodeError, UnicodeError):
        logger.warning("The record at offset %d of the alerts is no alert; it is copied to Redis as it is", offset)
        return _NO_EFFECT
    if alert.kind == "margin_call":
        action = "delete" if alert.state == "met" else "set"
        return action, alert.member, data
    if alert.call and alert.state != "waived":  # A waiver is followed by a `met` alert, which deletes the call.
        return "set", alert.member, _as_margin_call(alert, alert.call)
    return _NO_EFFECT


def _as_margin_call(alert: _AlertHeading, call: dict[str, Any]) -> bytes:
    """Returns the call that an alert of another kind carries, as the `margin_call` that readers of the hash expect."""
    heading = {
        "version": alert.version,
        "id": alert.id,
        "seq": alert.seq,
        "time": alert.time,
        "kind": "margin_call",
        "state": "overdue" if call["overdue"] else "opened",
        "call_id": call["id"],
    }
    fields = {name: call[name] for name in ("member", "amount", "opened", "due", "outstanding", "cause")}
    return msgspec.json.encode(heading | fields)
