"""Input topics to the journal, at least once. Any number of workers share the partitions.

The order of steps is what keeps a record from being lost:

1. Fetch records.
2. Decode them. A bad one becomes an `Unreadable`, and travels on.
3. Write them to the journal, and wait for the brokers' word.
4. Only then commit their offsets. After a failure before this, they are read again, and the engine drops the repeats.
"""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from aiokafka import ConsumerRebalanceListener, ConsumerRecord, TopicPartition
from aiokafka.errors import CommitFailedError, OffsetOutOfRangeError

from riskcore.events import Event, Unreadable
from streams.decoding import decode_record
from streams.errors import CrowdixError
from streams.kafka import journal
from streams.kafka.agents import agent
from streams.kafka.membership import GROUP_TIMING, LEASE_SECONDS
from streams.kafka.topics import INPUTS, Topics
from streams.monitor import Monitor

_COMMIT_SECONDS = 0.5
# A broker holds a fetch of idle partitions this long, and the next fetch of a busy one waits behind it.
_FETCH_WAIT_MS = 50
_EVENTS_PER_ENTRY = 2_000  # The engine answers HTTP and Kafka between entries, so one must not take long.

Fetch = dict[TopicPartition, list[ConsumerRecord]]


def ingest_group(topics: Topics) -> str:
    return topics.name("ingest")


async def ingest(topics: Topics, monitor: Monitor | None, skip_lost_input: bool) -> NoReturn:
    """Runs until cancelled or until something fails. `monitor` is told that it is alive."""
    options = {
        "group_id": ingest_group(topics),
        "metadata_max_age_ms": 10_000,
        "fetch_max_wait_ms": _FETCH_WAIT_MS,
        **GROUP_TIMING,
    }
    if skip_lost_input:
        options["auto_offset_reset"] = "earliest"

    async def to_journal(fetch: Fetch) -> None:
        for partition, records in fetch.items():
            whole = decode(partition, topics.ids[partition.topic], records)
            for start in range(0, len(whole.events), _EVENTS_PER_ENTRY):
                await journal.append(producer, topics, whole.part(start, start + _EVENTS_PER_ENTRY))

    async with (
        topics.cluster.producer() as producer,
        topics.cluster.consumer(**options) as consumer,
        agent("ingest", to_journal) as writer,
    ):
        consumer.subscribe([topics.name(role) for role in INPUTS], listener=_FromTheStart(consumer))
        committed_at = time.monotonic()
        while True:
            try:
                fetch = await consumer.getmany(timeout_ms=_COMMIT_SECONDS * 1000)
            except OffsetOutOfRangeError as error:
                raise _lost_input(error.args[0]) from None
            if fetch:
                await writer.put(fetch)
            if time.monotonic() - committed_at >= _COMMIT_SECONDS:
                await writer.drain()
                with suppress(CommitFailedError):  # The group is rebalancing.
                    if consumer.assignment():
                        await consumer.commit()
                    if monitor:
                        monitor.vouch(LEASE_SECONDS)
                committed_at = time.monotonic()


def decode(partition: TopicPartition, topic_id: str, records: Iterable[ConsumerRecord]) -> journal.Entry:
    events: list[Event | Unreadable] = []
    places: list[int] = []
    for record in records:
        decoded, first = decode_record(record.value), record.offset * journal.PLACES_PER_RECORD
        events += decoded
        places += range(first, first + len(decoded))
    return journal.entry(partition.topic, events, source_id=topic_id, partition=partition.partition, places=places)


class _FromTheStart(ConsumerRebalanceListener):  # type: ignore[misc]
    """A partition that was never read starts at offset 0, not at the oldest that is left, so a loss shows."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer

    def on_partitions_revoked(self, revoked: Sequence[TopicPartition]) -> None:
        pass

    async def on_partitions_assigned(self, assigned: Sequence[TopicPartition]) -> None:
        for partition in assigned:
            if await self._consumer.committed(partition) is None:
                self._consumer.seek(partition, 0)


def _lost_input(offsets: dict[TopicPartition, int]) -> CrowdixError:
    places = ", ".join(f"{each.topic}[{each.partition}] offset {offset}" for each, offset in offsets.items())
    return CrowdixError(
        f"input was deleted before it was read, from {places}. Have its source send it again (a repeated trade is "
        "harmless), then start once with --skip-lost-input"
    )
