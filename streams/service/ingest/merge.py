"""One order for the events of many partitions: that in which they were sent, by their records' timestamps.

Kafka orders one partition. Read as they come, the inputs of a backlog are shuffled: a close overtakes its trades, and a
payment falls behind its deadline. So the oldest head goes first, and nothing passes a partition that may hold older.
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
"""A timestamp further ahead of our clock is no guide. Its record would hold back its partition, so it goes at once."""
_UNKNOWN = -1

_Key = tuple[int, dt.datetime]


class _Queue:
    """What was read from one partition, and has yet to be taken."""

    def __init__(self) -> None:
        self.source: Source = ("", "", 0)
        self.events: list[Event | Unreadable] = []
        self.event_offsets: list[int] = []
        self.timestamps: list[int] = []
        self._keys: list[_Key] = []

    def keys(self) -> list[_Key]:
        """They never fall, so sorting by them keeps the partition's own order."""
        known = len(self._keys)
        new = zip(self.timestamps[known:], map(_local_time, self.events[known:]), strict=True)
        self._keys[-1:] = accumulate(chain(self._keys[-1:], new), max)
        return self._keys

    def drop(self, count: int) -> None:
        del self.events[:count], self.event_offsets[:count], self.timestamps[:count], self._keys[:count]


class Merge:
    def __init__(self, partitions: Iterable[TopicPartition]) -> None:
        self._queues = {partition: _Queue() for partition in sorted(partitions)}

    @property
    def partitions(self) -> Collection[TopicPartition]:
        return self._queues.keys()

    def held(self, partition: TopicPartition) -> int:
        return len(self._queues[partition].events)

    def first_offset(self, partition: TopicPartition) -> int | None:
        """That of the oldest record with an event that has yet to be taken."""
        event_offsets = self._queues[partition].event_offsets
        return event_offsets[0] // EVENT_OFFSETS_PER_RECORD if event_offsets else None

    def add(self, decoded: Entry, timestamps: Sequence[int]) -> None:
        """Takes the next events of one partition, each with its record's timestamp in milliseconds."""
        queue = self._queues[TopicPartition(decoded.source, decoded.partition)]
        queue.source = (decoded.source, decoded.source_id, decoded.partition)
        queue.events += decoded.events
        queue.event_offsets += decoded.event_offsets
        latest = (decoded.received + BELIEVED_AHEAD_SECONDS) * 1000
        queue.timestamps += [each if each <= latest else _UNKNOWN for each in timestamps]

    def take(self, unread: Collection[TopicPartition]) -> Entry | None:
        """All that is certain to come before anything that is still to be read from the `unread` partitions."""
        queues = [queue for queue in self._queues.values() if queue.events]
        if not queues or not all(map(self.held, unread)):
            return None
        if len(queues) == 1:
            counts, order = [len(queues[0].events)], None
        else:
            horizon = min((self._queues[partition].keys()[-1] for partition in unread), default=None)
            counts = [bisect_right(queue.keys(), horizon) if horizon else len(queue.events) for queue in queues]
            keys = [key for queue, count in zip(queues, counts, strict=True) for key in queue.keys()[:count]]
            order = sorted(range(len(keys)), key=keys.__getitem__)
        return _entry([(queue, count) for queue, count in zip(queues, counts, strict=True) if count], order)


def _entry(heads: list[tuple[_Queue, int]], order: list[int] | None) -> Entry:
    events: list[Event | Unreadable] = []
    event_offsets: list[int] = []
    source_indexes: list[int] = []
    for number, (queue, count) in enumerate(heads):
        events += queue.events[:count]
        event_offsets += queue.event_offsets[:count]
        source_indexes += repeat(number, count)
        queue.drop(count)
    if order is None or len(heads) == 1:
        return entry_of_one_source(heads[0][0].source, events, event_offsets)
    events, event_offsets, source_indexes = (
        [events[n] for n in order],
        [event_offsets[n] for n in order],
        [source_indexes[n] for n in order],
    )
    return entry_of_several_sources([queue.source for queue, _ in heads], source_indexes, events, event_offsets)


def _local_time(event: Event | Unreadable) -> dt.datetime:
    """Decides between records of one millisecond. Ingest does not know the book's zone, so it ignores zones."""
    if time := getattr(event, "time", None):
        return dt.datetime.combine(time, time.time())
    return dt.datetime.combine(event.date, dt.time.max) if type(event) is Close else dt.datetime.min
