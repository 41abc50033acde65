"""Log partitions, which are ordered records that can be read from any offset.

The service has them in Kafka, and the demo in memory.
"""

from collections import deque
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from itertools import islice
from typing import Protocol, Self

Record = tuple[int, bytes]
"""An offset, and the value that is stored there. Offsets rise, and may have gaps."""

HISTORY_PARTITIONS = range(4)
"""The numbers of the history's partitions. `streams.history.records` says what each holds."""
POINTS, MINUTES, HOURS, DAYS = HISTORY_PARTITIONS

_FIRST_WINDOW = 16
_WIDEST_WINDOW = 4_096


class LogPartition(Protocol):
    """A partition that has been opened for reading."""

    @property
    def kept(self) -> range:
        """The offsets that it held when it was opened."""

    def read(self, start: int, end: int) -> AsyncGenerator[Record, None]:
        """Yields the records from offset `start` up to, but not including, `end`. Two reads must not be interleaved."""


PartitionOpener = Callable[[], AbstractAsyncContextManager[LogPartition]]


async def search(partition: LogPartition, is_late: Callable[[int, bytes], bool | None]) -> int:
    """Returns the offset that divides the early records from the late ones, by binary search.

    `is_late` is given an offset and its record. If it returns None, the record cannot be judged and is passed over.
    """
    low = partition.kept.start
    high = partition.kept.stop
    while low < high:
        middle = (low + high) // 2
        async with aclosing(partition.read(middle, high)) as records:
            async for offset, record in records:
                late = is_late(offset, record)
                if late is None:
                    continue
                if late:
                    high = middle
                else:
                    low = offset + 1
                break
            else:  # The upper half has no record that can be judged.
                high = middle
    return low


async def backwards(partition: LogPartition, start: int, end: int) -> AsyncGenerator[Record, None]:
    """Yields the records between two offsets, newest first.

    A partition can only be read forwards, so this reads windows from the end, each twice as wide up to a limit.
    """
    window = _FIRST_WINDOW
    while end > start:
        first = max(start, end - window)
        records = [record async for record in partition.read(first, end)]
        for record in reversed(records):
            yield record
        del records  # Or two windows would be in memory at once.
        end = first
        window = min(2 * window, _WIDEST_WINDOW)


class MemoryPartition:
    """A `LogPartition` in memory. With a `limit`, it keeps only that many of the newest records."""

    def __init__(self, limit: int | None = None) -> None:
        self._records: deque[Record] = deque(maxlen=limit)
        self.kept = range(0)

    def append(self, record: bytes) -> None:
        offset = self.kept.stop
        self._records.append((offset, record))
        oldest_offset, _ = self._records[0]
        self.kept = range(oldest_offset, offset + 1)

    def between(self, start: int, end: int) -> list[Record]:
        """Returns the records that are still kept from offset `start` up to, but not including, `end`."""
        return list(islice(self._records, max(start - self.kept.start, 0), max(end - self.kept.start, 0)))

    async def read(self, start: int, end: int) -> AsyncGenerator[Record, None]:
        for record in self.between(start, end):
            yield record

    @asynccontextmanager
    async def open(self) -> AsyncIterator[Self]:
        """Gives the partition itself. This method is its `PartitionOpener`."""
        yield self
