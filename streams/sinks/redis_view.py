"""Redis as a view of the ordered log of alerts.

The cursor lives in Redis, and moves in the same script as the data. So a retry, a second writer, a Redis that
lost its memory and a promoted replica that was behind are all one case: the script says where the view ends, and the
writer reads the log from there.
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
MAX_ALERTS_PER_SCRIPT = 1_000  # Redis serves nobody else while a script runs.

logger = logging.getLogger(__name__)


class AlertLog(Protocol):
    @property
    def identity(self) -> str:
        """Differs between two logs whose offsets mean different things, such as a topic and its namesake."""

    async def read(self, offset: int) -> list[tuple[int, bytes]]:
        """JSON alerts at `offset` or later, in order, with their offsets. Waits up to a second, and may give none."""


class RedisView:
    """One book's stream of alerts and hash of open calls. It connects at first use."""

    def __init__(self, server: RedisServer | str, book: str, timeout_seconds: float = 2.0) -> None:
        server = RedisServer(server) if isinstance(server, str) else server
        self.address = server.address
        self._keys = [f"crowdix:{{{book}}}:{name}" for name in ("meta", "alerts", "calls")]
        self._primary = Primary(server, timeout_seconds)
        self._lua = resources.files(__package__).joinpath("redis_view.lua").read_text()

    async def apply(self, identity: str, read_from: int, alerts: Sequence[tuple[int, bytes]]) -> int:
        """Appends alerts read from offset `read_from`, if the view ends there. Returns the offset to read next."""
        arguments: list[int | str | bytes] = [FORMAT, identity, read_from]
        for offset, data in alerts[:MAX_ALERTS_PER_SCRIPT]:
            arguments += (offset, data, *_effect_on_calls(offset, data))
        try:
            script = (await self._primary.client()).register_script(self._lua)
            return int(await script(self._keys, arguments))
        except (MovedError, AskError):
            raise CrowdixError(
                "it is a node of a Redis Cluster, which Crowdix does not support; "
                "give --redis a single server, or sentinels as redis+sentinel://HOST:PORT/SERVICE"
            ) from None
        except ResponseError as error:
            if not str(error).startswith("FORMAT "):
                raise
            raise CrowdixError(
                f"{self._keys[0]} has format {str(error).removeprefix('FORMAT ')} and this version writes {FORMAT}; "
                "upgrade Crowdix, or delete that key to have the view rebuilt"
            ) from None
        finally:
            # redis-py writes under asyncio.wait_for, which on Python 3.11 can swallow a cancellation.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError

    async def close(self) -> None:
        await self._primary.close()


async def follow(view: RedisView, log: AlertLog, monitor: Monitor, retry_seconds: float = 0.5) -> NoReturn:
    """Keeps `view` up with `log` until cancelled, then closes it. Only a failure of the log is raised."""
    offset = 0
    alerts: list[tuple[int, bytes]] = []
    told: set[str] = set()
    try:
        while True:
            try:
                # Also with no alerts: that is how an emptied Redis is noticed in a quiet market.
                offset = await view.apply(log.identity, offset, alerts)
            except (RedisError, OSError, CrowdixError) as error:
                # An outage is told once, whatever its errors. It must not hide a refusal, which no waiting mends.
                cause = str(error) if isinstance(error, CrowdixError) else "outage"
                if cause not in told:
                    logger.warning("Redis at %s is not being updated; margining goes on: %s", view.address, error)
                told.add(cause)
                monitor.redis_up = False
                await asyncio.sleep(retry_seconds)
                continue
            if told:
                logger.info("Redis at %s is back, and catches up from offset %d", view.address, offset)
            told.clear()
            monitor.redis_up = True
            alerts = await log.read(offset)
    finally:
        monitor.redis_up = None
        await view.close()


class _AlertHeading(msgspec.Struct):
    """As much of an alert as the view needs, so that it can carry alerts of later versions."""

    kind: str
    state: str
    version: Any = None
    id: Any = None
    seq: Any = None
    time: Any = None
    member: str = ""
    call: dict[str, Any] | None = None


def _effect_on_calls(offset: int, data: bytes) -> tuple[str, str, bytes]:
    """What to do to which member's entry, and the entry."""
    try:
        alert = msgspec.json.decode(data, type=_AlertHeading)
    except (msgspec.DecodeError, UnicodeError):
        logger.warning("The record at offset %d of the alerts is no alert; it is copied to Redis as it is", offset)
        return "", "", b""
    if alert.kind == "margin_call":
        return "delete" if alert.state == "met" else "set", alert.member, data
    if alert.call and alert.state != "waived":  # The `met` of a waived call is next.
        return "set", alert.member, _as_margin_call(alert, alert.call)
    return "", "", b""


def _as_margin_call(action: _AlertHeading, call: dict[str, Any]) -> bytes:
    """The call as an alert of another kind has left it. Readers of the hash expect a `margin_call`."""
    fields = {name: call[name] for name in ("member", "amount", "opened", "due", "outstanding", "cause")}
    heading = {"version": action.version, "id": action.id, "seq": action.seq, "time": action.time}
    state = "overdue" if call["overdue"] else "opened"
    return msgspec.json.encode(heading | {"kind": "margin_call", "state": state, "call_id": call["id"]} | fields)
