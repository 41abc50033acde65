"""Merges the events of many partitions into the order in which they were sent, by their records' timestamps.

Kafka keeps order only within a partition. If a backlog were read as it comes, its inputs would be shuffled: a close
would overtake its trades, and a payment would fall behind its deadline. So the oldest event goes first, and no event is
released while some partition may still hold an older one.
"""

import datetime as dt
from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate, chain, repeat

from aiokafka import TopicPartition

from riskcore.events import Close, Event, Unreadable
from streams.service.journal.format import (
    EVENT_OFFSETS_PER_RECORD,
    Entry,
    Source,
    entry_of_one_source,
    entry_of_several_sources,
)

BELIEVED_AHEAD_SECONDS = 60.0
"""A timestamp that is further ahead of this machine's clock is ignored. Its record would hold back the rest of its
partition, so it goes as soon as the record before it has gone."""
_UNKNOWN_TIMESTAMP = -1

_SortKey = tuple[int, dt.datetime]
"""A record's timestamp in milliseconds, and the event's own time to break ties."""


class _PartitionQueue:
    """The events that were read from one partition and have yet to be taken. Its lists have an item for each event."""

    def __init__(self) -> None:
        self.source: Source = ("", "", 0)
        self.events: list[Event | Unreadable] = []
        self.event_offsets: list[int] = []
        self.timestamps: list[int] = []
        self._sort_keys: list[_SortKey] = []
        """Filled in only on demand, so it may be shorter than the other lists."""

    def sort_keys(self) -> list[_SortKey]:
        """Returns each event's key. It is a running maximum, so sorting by it keeps the partition's own order."""
        known = len(self._sort_keys)
        new_keys = zip(self.timestamps[known:], map(_local_time, self.events[known:]), strict=True)
        # The last known key, if there is one, starts the running maximum and is written back unchanged.
        self._sort_keys[-1:] = accumulate(chain(self._sort_keys[-1:], new_keys), max)
        return self._sort_keys

    def pop(self, count: int) -> tuple[list[Event | Unreadable], list[int]]:
        """Removes the first `count` events, and returns them and their event offsets."""
        events = self.events[:count]
        event_offsets = self.event_offsets[:count]
        del self.events[:count], self.event_offsets[:count], self.timestamps[:count], self._sort_keys[:count]
        return events, event_offsets


class Merge:
    """Holds the events that were read from each partition, and releases them in the order in which they were sent."""

    def __init__(self, partitions: Iterable[TopicPartition]) -> None:
        self._queues = {partition: _PartitionQueue() for partition in sorted(partitions)}

    @property
    def partitions(self) -> Collection[TopicPartition]:
        return self._queues.keys()

    def held(self, partition: TopicPartition) -> int:
        """Returns how many of the partition's events have been added and not yet taken."""
        return len(self._queues[partition].events)

    def first_offset(self, partition: TopicPartition) -> int | None:
        """Returns the offset of the partition's oldest record that has an event still held, or None if none has."""
        event_offsets = self._queues[partition].event_offsets
        return event_offsets[0] // EVENT_OFFSETS_PER_RECORD if event_offsets else None

    def add(self, decoded: Entry, timestamps: Sequence[int]) -> None:
        """Adds the next events of one partition, each with its record's timestamp in milliseconds."""
        queue = self._queues[TopicPartition(decoded.source, decoded.partition)]
        queue.source = (decoded.source, decoded.source_id, decoded.partition)
        queue.events += decoded.events
        queue.event_offsets += decoded.event_offsets
        limit_ms = (decoded.received + BELIEVED_AHEAD_SECONDS) * 1000
        queue.timestamps += [timestamp if timestamp <= limit_ms else _UNKNOWN_TIMESTAMP for timestamp in timestamps]

    def take(self, unread: Collection[TopicPartition]) -> Entry | None:
        """Removes the events that are certain to come next, and returns them as one entry, or None if there are none.

        `unread` has the partitions that may hold more records. Nothing is certain until each of them has an event here.
        """
        queues = [queue for queue in self._queues.values() if queue.events]
        if not queues or not all(map(self.held, unread)):
            return None
        if len(queues) == 1:
            return _take_from_one(queues[0], len(queues[0].events))

        # No event that is still to be read can sort before this key.
        horizon = min((self._queues[partition].sort_keys()[-1] for partition in unread), default=None)
        heads = []
        for queue in queues:
            count = len(queue.events) if horizon is None else bisect_right(queue.sort_keys(), horizon)
            if count:
                heads.append((queue, count))
        if len(heads) == 1:
            return _take_from_one(*heads[0])
        return _take_from_several(heads)


def _take_from_one(queue: _PartitionQueue, count: int) -> Entry:
    events, event_offsets = queue.pop(count)
    return entry_of_one_source(queue.source, events, event_offsets)


def _take_from_several(heads: list[tuple[_PartitionQueue, int]]) -> Entry:
    """Removes the given number of events from each queue, and returns them all as one sorted entry."""
    keys: list[_SortKey] = []
    events: list[Event | Unreadable] = []
    event_offsets: list[int] = []
    source_indexes: list[int] = []
    for source_index, (queue, count) in enumerate(heads):
        keys += queue.sort_keys()[:count]
        head_events, head_offsets = queue.pop(count)
        events += head_events
        event_offsets += head_offsets
        source_indexes += repeat(source_index, count)

    order = sorted(range(len(keys)), key=keys.__getitem__)
    return entry_of_several_sources(
        [queue.source for queue, _ in heads],
        [source_indexes[index] for index in order],
        [events[index] for index in order],
        [event_offsets[index] for index in order],
    )


def _local_time(event: Event | Unreadable) -> dt.datetime:
    """Returns the event's own time, which decides between records of the same millisecond.

    Ingest does not know the book's zone, so it ignores zones. A close without a time comes at the end of its date, and
    any other event without one comes first.
    """
    if event_time := getattr(event, "time", None):
        return dt.datetime.combine(event_time, event_time.time())
    if type(event) is Close:
        return dt.datetime.combine(event.date, dt.time.max)
    return dt.datetime.min
