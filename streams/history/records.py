"""The format of the history. It has four shelves: the book's moments, and digests of them for charts of three spans."""

import datetime as dt
import math
import time
import zlib
from collections.abc import Iterator, Sequence
from typing import TypeVar

import msgspec

from riskcore.engine.moments import Moment
from streams.errors import CrowdixError
from streams.history.shelves import DAYS, HOURS, MINUTES, MOMENTS

VERSION = 1
_PERIOD_SECONDS = {HOURS: 3_600, DAYS: 86_400}
_CHUNK_BYTES = 500_000
_MOMENTS_PER_PACK = 200

Content = TypeVar("Content")


class Digest(msgspec.Struct, frozen=True):
    """As much of a whole moment as a chart needs."""

    time: float
    written: float
    """By the wall clock."""
    crowdix: float | None
    peak: float | None
    members: dict[str, tuple[float, float, float, float]]
    """Each one's requirement, collateral, shortfall and owed."""


class Chunk(msgspec.Struct, frozen=True):
    """One record, as MessagePack. Joined and unpacked by zlib, a pack's data are a list of moments, or one digest."""

    history_version: int
    time: float
    last_close: dt.date
    """These two are those of the pack's first moment. Neither ever falls, so a shelf can be searched by them."""
    index: int
    count: int
    data: bytes


class Historian:
    """Turns moments into records. A new one may write a digest again, which does no harm."""

    def __init__(self) -> None:
        self._highest: dict[int, tuple[float, float]] = {}
        """For a shelf, its latest period and the highest peak that it has of that."""

    def records(self, moments: Sequence[Moment]) -> list[tuple[int, bytes]]:
        """Each with its shelf."""
        packs: list[list[Moment]] = []
        for moment in moments:
            if moment.is_whole or not packs or len(packs[-1]) == _MOMENTS_PER_PACK:
                packs.append([])
            packs[-1].append(moment)
        records = [(MOMENTS, record) for pack in packs for record in _chunks(pack[0], pack)]
        for moment in moments:
            if moment.is_whole and math.isfinite(moment.time):
                digest = list(_chunks(moment, _digest(moment)))
                shelves = [MINUTES, *(shelf for shelf in _PERIOD_SECONDS if self._is_news(shelf, moment))]
                records += [(shelf, record) for shelf in shelves for record in digest]
        return records

    def _is_news(self, shelf: int, moment: Moment) -> bool:
        """The first of a period, a close, or a new high. So the longest chart still shows every peak."""
        mark = moment.time // _PERIOD_SECONDS[shelf], moment.peak or 0.0
        is_higher = shelf not in self._highest or mark > self._highest[shelf]
        if is_higher:
            self._highest[shelf] = mark
        return is_higher or moment.closed is not None


def _digest(moment: Moment) -> Digest:
    members = {each.member: (each.requirement, each.collateral, each.shortfall, each.owed) for each in moment.margins}
    return Digest(moment.time, time.time(), moment.crowdix, moment.peak, members)


def _chunks(first: Moment, content: object) -> Iterator[bytes]:
    data = zlib.compress(msgspec.msgpack.encode(content), level=1)
    starts = range(0, len(data), _CHUNK_BYTES)
    for index, start in enumerate(starts):
        part = data[start : start + _CHUNK_BYTES]
        yield msgspec.msgpack.encode(Chunk(VERSION, first.time, first.last_close, index, len(starts), part))


def parse(offset: int, record: bytes) -> Chunk:
    try:
        chunk = msgspec.msgpack.decode(record, type=Chunk)
    except (ValueError, RecursionError) as error:
        raise CrowdixError(f"offset {offset} of the history was not written by Crowdix: {error}") from None
    if chunk.history_version != VERSION:
        versions = f"format version {chunk.history_version}, and this release reads {VERSION}"
        raise CrowdixError(f"offset {offset} of the history has {versions}")
    return chunk


def unpack(chunks: Sequence[Chunk], kind: type[Content]) -> Content:
    try:
        return msgspec.msgpack.decode(zlib.decompress(b"".join(chunk.data for chunk in chunks)), type=kind)
    except (ValueError, zlib.error) as error:
        raise CrowdixError(f"a record of the history is damaged: {error}") from None
