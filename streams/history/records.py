"""The format of the history, which has four log partitions.

- `POINTS` has every history point. Positions are written in full about once an hour, or less often in a large book,
  and as changes in between.
- `MINUTES` has a chart point for each history point that has every member.
- `HOURS` and `DAYS` have the chart points of the first such point in each period, of each new peak, and of each close.

Points that are written together form packs. A pack is a list of points in MessagePack, compressed with Zstandard and
cut into chunks, and each chunk is one record.
"""

import datetime as dt
import math
import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

import cramjam
import msgspec
import numpy as np

from riskcore.engine.history_points import HistoryPoint
from streams.errors import CrowdixError
from streams.history.partitions import DAYS, HOURS, MINUTES, POINTS

VERSION = 1
_PERIOD_SECONDS = {HOURS: 3_600, DAYS: 86_400}
_CHUNK_BYTES = 500_000
_POINTS_PER_PACK = 50

Content = TypeVar("Content")


class ChartPoint(msgspec.Struct, frozen=True):
    """The figures that a chart needs, taken from a history point that has every member."""

    time: float
    """The event time, in POSIX seconds."""
    written: float
    """When the point was written, by the wall clock, in POSIX seconds."""
    crowdix: float | None
    peak: float | None
    """The highest CrowdIx since the previous history point that had every member."""
    members: list[str]
    figures: bytes
    """Little-endian floats: every member's requirement, then their collateral, their shortfalls and what they owe."""

    def of(self, member: str) -> list[float] | None:
        """Returns the member's requirement, collateral, shortfall and debt, or None if it was no member yet."""
        if member not in self.members:
            return None
        values = np.frombuffer(self.figures, "<f8")
        column = self.members.index(member)
        return [float(value) for value in values[column :: len(self.members)]]


class HistoryChunk(msgspec.Struct, frozen=True):
    """One record of the history, as MessagePack. It holds a part of a pack, and the keys by which that is found."""

    history_version: int
    time: float
    """The event time of the pack's first point, in POSIX seconds. It never falls along a partition."""
    last_close: dt.date
    """The date of the last close as of the pack's first point. It never falls along a partition."""
    index: int
    """Which of the pack's chunks this is, counted from 0."""
    count: int
    """How many chunks the pack has."""
    data: bytes


class HistoryWriter:
    """Turns history points into records.

    A new writer does not know what the last one wrote, so it may add a chart point to a period. That does no harm.
    """

    def __init__(self) -> None:
        self._highest: dict[int, tuple[float, float]] = {}
        """For `HOURS` and `DAYS`, the number of the latest period, and the highest peak written in that period."""

    def records(self, points: Sequence[HistoryPoint]) -> list[tuple[int, bytes]]:
        """Returns the records to write for the next points, each as the number of its partition and its value."""
        chartable = [point for point in points if point.is_whole and math.isfinite(point.time)]
        by_partition = {POINTS: points, MINUTES: chartable}
        for partition in _PERIOD_SECONDS:
            by_partition[partition] = [point for point in chartable if self._admit(partition, point)]

        records = []
        for partition, partition_points in by_partition.items():
            for pack in _split_into_packs(partition_points):
                content = pack if partition == POINTS else [_chart_point(point) for point in pack]
                records += [(partition, record) for record in _encode_pack(pack[0], content)]
        return records

    def _admit(self, partition: int, point: HistoryPoint) -> bool:
        """Returns whether `HOURS` or `DAYS` gets this point, and remembers its peak if that is a new high.

        It gets the first point of a period, a close, and a new high, so that the longest chart still shows every peak.
        """
        period = point.time // _PERIOD_SECONDS[partition]
        period_and_peak = (period, point.peak or 0.0)
        is_higher = partition not in self._highest or period_and_peak > self._highest[partition]
        if is_higher:
            self._highest[partition] = period_and_peak
        return is_higher or point.closed is not None


def _split_into_packs(points: Sequence[HistoryPoint]) -> list[list[HistoryPoint]]:
    """Groups the points into packs. A close always starts a pack, so that a search by date finds it."""
    packs: list[list[HistoryPoint]] = []
    for point in points:
        if point.closed or not packs or len(packs[-1]) == _POINTS_PER_PACK:
            packs.append([])
        packs[-1].append(point)
    return packs


def _chart_point(point: HistoryPoint) -> ChartPoint:
    table = point.margin_table
    figures = table.figures("requirement", "collateral", "shortfall", "owed").tobytes()
    return ChartPoint(point.time, time.time(), point.crowdix, point.peak, table.members, figures)


def _encode_pack(first: HistoryPoint, content: object) -> Iterator[bytes]:
    """Yields the records of a pack. `content` is its history points or chart points, which start at `first`."""
    data = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(content), level=1))
    starts = range(0, len(data), _CHUNK_BYTES)
    for index, start in enumerate(starts):
        part = data[start : start + _CHUNK_BYTES]
        yield msgspec.msgpack.encode(HistoryChunk(VERSION, first.time, first.last_close, index, len(starts), part))


def parse_chunk(offset: int, record: bytes) -> HistoryChunk:
    """Decodes the history's record at `offset`. Raises CrowdixError if it is foreign, or of another format version."""
    try:
        chunk = msgspec.msgpack.decode(record, type=HistoryChunk)
    except (ValueError, RecursionError) as error:
        raise CrowdixError(f"offset {offset} of the history was not written by Crowdix: {error}") from None
    if chunk.history_version != VERSION:
        versions = f"format version {chunk.history_version}, and this release reads {VERSION}"
        raise CrowdixError(f"offset {offset} of the history has {versions}")
    return chunk


def unpack(chunks: Sequence[HistoryChunk], kind: type[Content]) -> Content:
    """Decodes the chunks of one pack as `kind`, which is a list of history points or of chart points."""
    try:
        data = cramjam.zstd.decompress(b"".join(chunk.data for chunk in chunks))
        return msgspec.msgpack.decode(memoryview(data), type=kind)
    except (ValueError, cramjam.DecompressionError) as error:
        raise CrowdixError(f"a record of the history is damaged: {error}") from None
