"""Finds past alerts, a page at a time."""

import datetime as dt
from collections.abc import Callable
from contextlib import aclosing

import msgspec

from riskcore.outputs import Alert
from streams.history.partitions import LogPartition, PartitionOpener, backwards, search

MAX_SEARCHED = 50_000
"""The most records read for one page. Finding a rare alert then takes several requests, and holds up no others."""

_decode = msgspec.json.Decoder(Alert).decode


# The OpenAPI description publishes this docstring.
class AlertPage(msgspec.Struct, frozen=True):
    """While `next` is not null there may be more, even after an empty page. Ask again with it as `page`."""

    alerts: list[Alert]
    next: str | None


class PastAlerts:
    """Searches the log partition that holds a book's alerts."""

    def __init__(self, open_partition: PartitionOpener) -> None:
        self._open_partition = open_partition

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
        """Returns up to `limit` wanted alerts from `since` to `until`, which are both included.

        `page` is the `next` of the page before. It is the offset that divides the records that have been searched from
        those that have not.
        """
        async with self._open_partition() as partition:
            start = await _first_offset_from(partition, since) if since else partition.kept.start
            end = await _first_offset_from(partition, until + dt.timedelta.resolution) if until else partition.kept.stop
            if page is not None:
                if newest_first:
                    end = min(end, page)
                else:
                    start = max(start, page)
            records = backwards(partition, start, end) if newest_first else partition.read(start, end)

            found: list[Alert] = []
            searched = 0
            async with aclosing(records):
                async for offset, record in records:
                    searched += 1
                    alert = parse_alert(record)
                    match = alert if alert is not None and is_wanted(alert) else None
                    if searched > MAX_SEARCHED or (match and len(found) == limit):
                        # The next page begins with this record. Going backwards, it must lie before that page's end.
                        next_page = offset + 1 if newest_first else offset
                        return AlertPage(found, str(next_page))
                    if match:
                        found.append(match)
            return AlertPage(found, None)


def parse_alert(record: bytes | None) -> Alert | None:
    """Returns the alert in a record, or None if Crowdix did not write it."""
    try:
        return _decode(record or b"")
    except (ValueError, RecursionError):
        return None


async def _first_offset_from(partition: LogPartition, time: dt.datetime) -> int:
    """Returns the offset from which the alerts are of this time or later."""

    def is_late(_: int, record: bytes) -> bool | None:
        alert = parse_alert(record)
        if alert is None:
            return None
        return alert.time is not None and alert.time >= time

    return await search(partition, is_late)
