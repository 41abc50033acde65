"""Finds a member's figures as they were, and the points of a chart.

Event time never falls, so a question is a binary search of the offsets, and needs no index and no other server.
"""

import asyncio
import datetime as dt
from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing

from riskcore.engine.history_points import HistoryPoint, MemberFigures, OpenPosition
from streams.history.partitions import DAYS, HOURS, MINUTES, POINTS, LogPartition, PartitionOpener, backwards, search
from streams.history.records import ChartPoint, HistoryChunk, parse, unpack

SPANS = {"day": (MINUTES, 86_400), "week": (HOURS, 7 * 86_400), "year": (DAYS, 366 * 86_400)}


class NotKept(Exception):
    """The history has no answer. The message says why."""


class PastFigures:
    def __init__(self, partitions: Sequence[PartitionOpener]) -> None:
        self._partitions = partitions

    async def at(self, member: str, time: dt.datetime) -> MemberFigures:
        """The last that were kept at that time or before it."""
        seconds = time.timestamp()

        def is_wanted(point: HistoryPoint) -> bool:
            return point.time <= seconds and (point.is_whole or member in point.margin_table.members)

        async with self._partitions[POINTS]() as partition:
            end = await search(partition, lambda *record: parse(*record).time > seconds)
            return await _member(partition, end, member, is_wanted, f"from {time.isoformat()} or before")

    async def at_close(self, member: str, date: dt.date) -> MemberFigures:
        async with self._partitions[POINTS]() as partition:
            start = await search(partition, lambda *record: parse(*record).last_close >= date)
            async with aclosing(_packs(partition, start)) as packs:
                first = await anext(packs, None)
            end, chunks = first or (start, [])
            if not chunks or unpack(chunks, list[HistoryPoint])[0].closed != date:
                raise NotKept(f"the history has no close of {date}")
            return await _member(partition, end, member, lambda point: point.closed == date, f"of {date}")

    async def chart_points(self, span: str, until: float) -> AsyncGenerator[ChartPoint, None]:
        """Oldest first. The first may be older than the span, since it holds until the next."""
        number, seconds = SPANS[span]
        async with self._partitions[number]() as partition:
            start = await search(partition, lambda *record: parse(*record).time > until - seconds)
            async with aclosing(_packs_backwards(partition, start)) as earlier:
                if chunks := await anext(earlier, None):
                    chart_points = unpack(chunks, list[ChartPoint])
                    for chart_point in chart_points[sum(each.time <= until - seconds for each in chart_points) - 1 :]:
                        yield chart_point
            async for _, chunks in _packs(partition, start):
                for chart_point in unpack(chunks, list[ChartPoint]):
                    yield chart_point
                await asyncio.sleep(0)

    async def chart_points_written(self, since: float) -> list[ChartPoint]:
        """Each minute's since that time of the wall clock, oldest first."""
        chart_points: list[ChartPoint] = []
        async with (
            self._partitions[MINUTES]() as partition,
            aclosing(_packs_backwards(partition, partition.kept.stop)) as packs,
        ):
            async for chunks in packs:
                if (pack := unpack(chunks, list[ChartPoint]))[0].written < since or len(chart_points) >= 1_440:
                    break
                chart_points += reversed(pack)
                await asyncio.sleep(0)
        return chart_points[::-1]


async def _member(
    partition: LogPartition, end: int, name: str, is_wanted: Callable[[HistoryPoint], bool], when: str
) -> MemberFigures:
    async with aclosing(_points_backwards(partition, end)) as points:
        async for point in points:
            if is_wanted(point):
                if margin := point.margin(name):
                    return MemberFigures.of(margin, point.calls, await _positions(name, point, points))
                raise NotKept(f"{name!r} was no member yet, in the figures {when}")
    raise NotKept(f"the history has no figures {when}")


async def _positions(
    member: str, point: HistoryPoint, earlier: AsyncGenerator[HistoryPoint, None]
) -> list[OpenPosition] | None:
    """A moment may have only the changes since another, so this goes back to one that has them all."""
    quantities: dict[tuple[str, str], float] = {}
    holdings = point.holdings
    while point.holdings and holdings:
        quantities, since = holdings.of(member) | quantities, holdings.since
        if since is None:
            return point.holdings.valued(quantities)
        before = await anext((each async for each in earlier if each.is_whole and each.seq <= since), None)
        holdings = before.holdings if before and before.seq == since else None
    return None


async def _points_backwards(partition: LogPartition, end: int) -> AsyncGenerator[HistoryPoint, None]:
    async for chunks in _packs_backwards(partition, end):
        for point in reversed(unpack(chunks, list[HistoryPoint])):
            yield point
        await asyncio.sleep(0)


async def _packs(partition: LogPartition, start: int) -> AsyncGenerator[tuple[int, list[HistoryChunk]], None]:
    """Each with the offset after it. The first may have lost its start to retention, and is then left out."""
    chunks: list[HistoryChunk] = []
    async for offset, record in partition.read(start, partition.kept.stop):
        chunk = parse(offset, record)
        chunks = [*chunks, chunk] if chunk.index else [chunk]
        if len(chunks) == chunk.count:
            yield offset + 1, chunks


async def _packs_backwards(partition: LogPartition, end: int) -> AsyncGenerator[list[HistoryChunk], None]:
    chunks: list[HistoryChunk] = []
    async for offset, record in backwards(partition, partition.kept.start, end):
        chunks.insert(0, chunk := parse(offset, record))
        if chunk.index == 0:
            if len(chunks) == chunk.count:
                yield chunks
            chunks = []
