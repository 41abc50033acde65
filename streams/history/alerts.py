"""Finds past alerts, a page at a time."""

import datetime as dt
from collections.abc import Callable
from contextlib import aclosing

import msgspec

from riskcore.outputs import Alert
from streams.history.partitions import LogPartition, PartitionOpener, backwards, search

MAX_SEARCHED = 50_000
"""For one page. A rare alert in a long history then takes several requests, and holds up no other."""

_decode = msgspec.json.Decoder(Alert).decode


class AlertPage(msgspec.Struct, frozen=True):
    """While `next` is not null there may be more, even after an empty page. Ask again with it as `page`."""

    alerts: list[Alert]
    next: str | None


class PastAlerts:
    def __init__(self, partition: PartitionOpener) -> None:
        self._partition = partition

    async def page(
        self,
        is_wanted: Callable[[Alert], bool],
        limit: int,
        *,
        since: dt.datetime | None = None,
        until: dt.datetime | None = None,
        newest_first: bool = False,
        page: int | None = None,
    ) -> AlertPage:
        """`since` and `until` are both included."""
        async with self._partition() as partition:
            start = await _first_from(partition, since) if since else partition.kept.start
            end = await _first_from(partition, until + dt.timedelta.resolution) if until else partition.kept.stop
            if page is not None:
                start, end = (start, min(end, page)) if newest_first else (max(start, page), end)
            found: list[Alert] = []
            searched = 0
            async with aclosing(
                backwards(partition, start, end) if newest_first else partition.read(start, end)
            ) as records:
                async for offset, record in records:
                    alert, searched = parse_alert(record), searched + 1
                    is_found = alert is not None and is_wanted(alert)
                    if searched > MAX_SEARCHED or (is_found and len(found) == limit):
                        return AlertPage(found, str(offset + newest_first))
                    if alert and is_found:
                        found.append(alert)
            return AlertPage(found, None)


def parse_alert(record: bytes | None) -> Alert | None:
    try:
        return _decode(record or b"")
    except (ValueError, RecursionError):
        return None  # Not ours.


async def _first_from(partition: LogPartition, time: dt.datetime) -> int:
    def is_late(_: int, record: bytes) -> bool | None:
        return (alert.time is not None and alert.time >= time) if (alert := parse_alert(record)) else None

    return await search(partition, is_late)
