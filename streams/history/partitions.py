"""Ordered records that can be read from any offset. The service has them in Kafka, and the demo in memory."""

from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from itertools import islice
from typing import Protocol, Self

Record = tuple[int, bytes]
"""With its offset. Offsets rise, and may have gaps."""

POINTS, MINUTES, HOURS, DAYS = HISTORY_PARTITIONS = range(4)
"""Those of the history."""

_FIRST_WINDOW, _WIDEST_WINDOW = 16, 4_096


class LogPartition(Protocol):
    @property
    def kept(self) -> range:
        """Its offsets when it was opened."""

    def read(self, start: int, end: int) -> AsyncGenerator[Record, None]:
        """One reading at a time."""


PartitionOpener = Callable[[], AbstractAsyncContextManager[LogPartition]]


async def search(partition: LogPartition, is_late: Callable[[int, bytes], bool | None]) -> int:
    """The offset that parts the early records from the late ones. One of which that is not known is passed over."""
    low, high = partition.kept.start, partition.kept.stop
    while low < high:
        middle = (low + high) // 2
        async with aclosing(partition.read(middle, high)) as records:
            async for offset, record in records:
                if (verdict := is_late(offset, record)) is not None:
                    low, high = (low, middle) if verdict else (offset + 1, high)
                    break
            else:
                high = middle
    return low


async def backwards(partition: LogPartition, start: int, end: int) -> AsyncGenerator[Record, None]:
    window = _FIRST_WINDOW
    while end > start:
        first = max(start, end - window)
        for record in reversed([each async for each in partition.read(first, end)]):
            yield record
        end, window = first, min(2 * window, _WIDEST_WINDOW)


class MemoryPartition:
    def __init__(self, limit: int | None = None) -> None:
        self._records: deque[Record] = deque(maxlen=limit)
        self.kept = range(0)

    def append(self, record: bytes) -> None:
        self._records.append((self.kept.stop, record))
        self.kept = range(self._records[0][0], self.kept.stop + 1)

    def between(self, start: int, end: int) -> list[Record]:
        return list(islice(self._records, max(start - self.kept.start, 0), max(end - self.kept.start, 0)))

    async def read(self, start: int, end: int) -> AsyncGenerator[Record, None]:
        for record in self.between(start, end):
            yield record

    @asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        yield self
