"""Finds a member's past figures, and the points of a chart.

Event time never falls, so a query is a binary search of the offsets, and needs no index and no other server. Loops
that decode many packs sleep for no time after each, so that the event loop's other tasks get a turn.
"""

import asyncio
import datetime as dt
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing

from riskcore.engine.history_points import HistoryPoint, MemberFigures, OpenPosition
from streams.history.partitions import DAYS, HOURS, MINUTES, POINTS, LogPartition, PartitionOpener, backwards, search
from streams.history.records import ChartPoint, HistoryChunk, parse_chunk, unpack

SPANS = {"day": (MINUTES, 86_400), "week": (HOURS, 7 * 86_400), "year": (DAYS, 366 * 86_400)}
"""For each span of a chart, the partition that has its points, and its length in seconds."""
_MAX_RECENT_POINTS = 1_440
"""`chart_points_written` reads no further pack once it has this many points, which are a day's minutes."""


class NotKept(Exception):
    """The history has no answer. The message says why."""


class PastFigures:
    """Answers queries from the history. `partitions` has an opener for each of `HISTORY_PARTITIONS`."""

    def __init__(self, partitions: Sequence[PartitionOpener]) -> None:
        self._openers = partitions

    async def at(self, member: str, time: dt.datetime) -> MemberFigures:
        """Returns the member's last figures that were kept at that time or before it. Raises `NotKept` if none were."""
        seconds = time.timestamp()

        def is_wanted(point: HistoryPoint) -> bool:
            return point.time <= seconds and (point.is_whole or member in point.margin_table.members)

        async with self._openers[POINTS]() as partition:
            end = await _first_pack_after(partition, seconds)
            return await _find_member(partition, end, member, is_wanted, f"from {time.isoformat()} or before")

    async def at_close(self, member: str, date: dt.date) -> MemberFigures:
        """Returns the member's figures at the close of that date. Raises `NotKept` if the history lacks them."""
        async with self._openers[POINTS]() as partition:
            # A close starts a pack, so it can only be the first point of the first pack that has it as its last close.
            start = await search(partition, lambda offset, record: parse_chunk(offset, record).last_close >= date)
            async with aclosing(_packs(partition, start)) as packs:
                first_pack = await anext(packs, None)
            end, chunks = first_pack or (start, [])
            if not chunks or unpack(chunks, list[HistoryPoint])[0].closed != date:
                raise NotKept(f"the history has no close of {date}")
            return await _find_member(partition, end, member, lambda point: point.closed == date, f"of {date}")

    async def chart_points(self, span: str, until: float) -> AsyncGenerator[ChartPoint, None]:
        """Yields the chart points from one span before `until`, in POSIX seconds, to the history's end, oldest first.

        The first may be older than the span, since its figures hold until the next.
        """
        number, span_seconds = SPANS[span]
        since = until - span_seconds
        async with self._openers[number]() as partition:
            start = await _first_pack_after(partition, since)
            # The span begins in or after the pack before `start`, whose first point is not later than `since`.
            async with aclosing(_packs_backwards(partition, start)) as earlier:
                if chunks := await anext(earlier, None):
                    pack = unpack(chunks, list[ChartPoint])
                    last_before_span = sum(chart_point.time <= since for chart_point in pack) - 1
                    for chart_point in pack[last_before_span:]:
                        yield chart_point
            async for _, chunks in _packs(partition, start):
                for chart_point in unpack(chunks, list[ChartPoint]):
                    yield chart_point
                await asyncio.sleep(0)

    async def chart_points_written(self, since: float) -> list[ChartPoint]:
        """Returns the minutes' chart points that were written since that time of the wall clock, oldest first."""
        newest_first: list[ChartPoint] = []
        async with (
            self._openers[MINUTES]() as partition,
            aclosing(_packs_backwards(partition, partition.kept.stop)) as packs,
        ):
            async for chunks in packs:
                pack = unpack(chunks, list[ChartPoint])
                if pack[0].written < since or len(newest_first) >= _MAX_RECENT_POINTS:
                    break
                newest_first += reversed(pack)
                await asyncio.sleep(0)
        return newest_first[::-1]


async def _first_pack_after(partition: LogPartition, seconds: float) -> int:
    """Returns the offset from which the packs begin later than this event time, in POSIX seconds."""
    return await search(partition, lambda offset, record: parse_chunk(offset, record).time > seconds)


async def _find_member(
    partition: LogPartition, end: int, member: str, is_wanted: Callable[[HistoryPoint], bool], when: str
) -> MemberFigures:
    """Returns the member's figures at the last wanted point before offset `end`. `when` goes into a `NotKept`."""
    async with aclosing(_points_backwards(partition, end)) as points:
        async for point in points:
            if not is_wanted(point):
                continue
            margin = point.margin(member)
            if margin is None:
                raise NotKept(f"{member!r} was no member yet, in the figures {when}")
            positions = await _positions(member, point, earlier=points)
            return MemberFigures.of(margin, point.calls, positions)
    raise NotKept(f"the history has no figures {when}")


async def _positions(
    member: str, point: HistoryPoint, earlier: AsyncGenerator[HistoryPoint, None]
) -> list[OpenPosition] | None:
    """Returns the member's positions at a point, or None if they were not kept.

    A point may hold only the changes since another, so this goes back through `earlier` to one that holds them all.
    """
    if point.holdings is None:
        return None
    quantities = point.holdings.of(member)
    since = point.holdings.since
    while since is not None:
        base = await _whole_point(since, earlier)
        if base is None or base.holdings is None:
            return None
        quantities = base.holdings.of(member) | quantities  # The later quantity wins.
        since = base.holdings.since
    return point.holdings.valued(quantities)


async def _whole_point(seq: int, earlier: AsyncGenerator[HistoryPoint, None]) -> HistoryPoint | None:
    """Reads back to the point of this seq that has every member. Returns None if the history lacks it."""
    async for point in earlier:
        if point.is_whole and point.seq <= seq:
            return point if point.seq == seq else None
    return None


async def _points_backwards(partition: LogPartition, end: int) -> AsyncGenerator[HistoryPoint, None]:
    async for chunks in _packs_backwards(partition, end):
        for point in reversed(unpack(chunks, list[HistoryPoint])):
            yield point
        await asyncio.sleep(0)


async def _packs(partition: LogPartition, start: int) -> AsyncGenerator[tuple[int, list[HistoryChunk]], None]:
    """Yields the offset after each pack from `start` on, and its chunks.

    The first pack may have lost its start to retention, and is then left out.
    """
    chunks: list[HistoryChunk] = []
    async for offset, record in partition.read(start, partition.kept.stop):
        chunk = parse_chunk(offset, record)
        chunks = [chunk] if chunk.index == 0 else [*chunks, chunk]
        if len(chunks) == chunk.count:
            yield offset + 1, chunks


async def _packs_backwards(partition: LogPartition, end: int) -> AsyncGenerator[list[HistoryChunk], None]:
    """Yields the chunks of each complete pack before offset `end`, the newest pack first."""
    chunks: list[HistoryChunk] = []
    async for offset, record in backwards(partition, partition.kept.start, end):
        chunk = parse_chunk(offset, record)
        chunks.insert(0, chunk)
        if chunk.index == 0:
            if len(chunks) == chunk.count:
                yield chunks
            chunks = []
