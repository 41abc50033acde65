"""The format of the history. It has four shelves: the book's moments, and digests of them for charts of three spans.

Positions are written whole about once an hour, or less often in a large book, and as changes in between.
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
_PER_PACK = 50

Content = TypeVar("Content")


class ChartPoint(msgspec.Struct, frozen=True):
    """As much of a whole moment as a chart needs."""

    time: float
    written: float
    """By the wall clock."""
    crowdix: float | None
    peak: float | None
    members: list[str]
    figures: bytes
    """Little-endian floats: all their requirements, then their collateral, their shortfalls and what they owe."""

    def of(self, member: str) -> list[float] | None:
        if member not in self.members:
            return None
        return list(map(float, np.frombuffer(self.figures, "<f8")[self.members.index(member) :: len(self.members)]))


class HistoryChunk(msgspec.Struct, frozen=True):
    """One record, as MessagePack. A pack's data, joined, are a list of moments or of digests in Zstandard."""

    history_version: int
    time: float
    last_close: dt.date
    """These two are those of the pack's first moment. Neither ever falls, so a shelf can be searched by them."""
    index: int
    count: int
    data: bytes


class HistoryWriter:
    """Turns moments into records. A new one may write a digest again, which does no harm."""

    def __init__(self) -> None:
        self._highest: dict[int, tuple[float, float]] = {}
        """For a shelf, its latest period and the highest peak that it has of that."""

    def records(self, points: Sequence[HistoryPoint]) -> list[tuple[int, bytes]]:
        """Each with its shelf."""
        whole = [each for each in points if each.is_whole and math.isfinite(each.time)]
        kept = {POINTS: points, MINUTES: whole}
        kept |= {partition: [each for each in whole if self._is_news(partition, each)] for partition in _PERIOD_SECONDS}
        return [
            (partition, record)
            for partition, some in kept.items()
            for pack in _packs(some)
            for record in _chunks(pack[0], pack if partition == POINTS else list(map(_chart_point, pack)))
        ]

    def _is_news(self, partition: int, point: HistoryPoint) -> bool:
        """The first of a period, a close, or a new high. So the longest chart still shows every peak."""
        mark = point.time // _PERIOD_SECONDS[partition], point.peak or 0.0
        is_higher = partition not in self._highest or mark > self._highest[partition]
        if is_higher:
            self._highest[partition] = mark
        return is_higher or point.closed is not None


def _packs(points: Sequence[HistoryPoint]) -> list[list[HistoryPoint]]:
    """A close starts one, so that a search finds it."""
    packs: list[list[HistoryPoint]] = []
    for point in points:
        if point.closed or not packs or len(packs[-1]) == _PER_PACK:
            packs.append([])
        packs[-1].append(point)
    return packs


def _chart_point(point: HistoryPoint) -> ChartPoint:
    figures = point.margin_table.figures("requirement", "collateral", "shortfall", "owed").tobytes()
    return ChartPoint(point.time, time.time(), point.crowdix, point.peak, point.margin_table.members, figures)


def _chunks(first: HistoryPoint, content: object) -> Iterator[bytes]:
    data = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(content), level=1))
    starts = range(0, len(data), _CHUNK_BYTES)
    for index, start in enumerate(starts):
        part = data[start : start + _CHUNK_BYTES]
        yield msgspec.msgpack.encode(HistoryChunk(VERSION, first.time, first.last_close, index, len(starts), part))


def parse(offset: int, record: bytes) -> HistoryChunk:
    try:
        chunk = msgspec.msgpack.decode(record, type=HistoryChunk)
    except (ValueError, RecursionError) as error:
        raise CrowdixError(f"offset {offset} of the history was not written by Crowdix: {error}") from None
    if chunk.history_version != VERSION:
        versions = f"format version {chunk.history_version}, and this release reads {VERSION}"
        raise CrowdixError(f"offset {offset} of the history has {versions}")
    return chunk


def unpack(chunks: Sequence[HistoryChunk], kind: type[Content]) -> Content:
    try:
        return msgspec.msgpack.decode(
            memoryview(cramjam.zstd.decompress(b"".join(chunk.data for chunk in chunks))), type=kind
        )
    except (ValueError, cramjam.DecompressionError) as error:
        raise CrowdixError(f"a record of the history is damaged: {error}") from None
