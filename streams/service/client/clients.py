"""Blocking clients with which commands send events to a running book, and read its output."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import kafka
import msgspec

from riskcore.events import Close, CloseCorrection, Event
from riskcore.outputs import Alert, Reject, Risk
from streams.errors import CrowdixError
from streams.inputs.decoding import MAX_RECORD_BYTES
from streams.service.kafka.offsets import committed_offsets
from streams.service.kafka.topics import INPUTS, Topics

_EVENTS_PER_RECORD = 500
_RECORDS_IN_FLIGHT = 64
_GRACE_SECONDS = 10.0
"""How long past its deadline `send_close` goes on reading the alerts of an event that it knows to be applied."""
_encode = msgspec.json.Encoder().encode


class Sender:
    """Sends events to the first partition of one topic, so that they keep their order."""

    def __init__(self, producer: Any, topic: str) -> None:
        self._producer = producer
        self._topic = topic
        self._in_flight: deque[tuple[Any, int]] = deque()
        """The future of each write that has not been waited for, with its number of events."""
        self.sent: dict[int, int] | None = None
        """If the caller sets a dict here, it gets the number of events in each acknowledged record, by offset."""
        self.last_offset = -1
        """The offset of the last acknowledged record."""

    def send(self, events: Sequence[Event]) -> None:
        """Sends the events, many to a record. It waits for the brokers only if too many records are in flight."""
        for start in range(0, len(events), _EVENTS_PER_RECORD):
            self._send_record(events[start : start + _EVENTS_PER_RECORD])

    def flush(self, leave: int = 0) -> None:
        """Waits until the brokers have acknowledged all but the last `leave` records. Raises if a write has failed."""
        while len(self._in_flight) > leave:
            write, event_count = self._in_flight.popleft()
            self.last_offset = write.get().offset
            if self.sent is not None:
                self.sent[self.last_offset] = event_count

    def _send_record(self, events: Sequence[Event]) -> None:
        """Sends the events as one record, or in halves if ingest would reject that as too large."""
        record = _encode(events)
        if len(record) > MAX_RECORD_BYTES and len(events) > 1:
            middle = len(events) // 2
            self._send_record(events[:middle])
            self._send_record(events[middle:])
        else:
            write = self._producer.send(self._topic, record, partition=0)
            self._in_flight.append((write, len(events)))
            self.flush(leave=_RECORDS_IN_FLIGHT)


@contextmanager
def sending(topics: Topics, role: str) -> Iterator[Sender]:
    """Gives a sender to one input. The block ends only when the brokers have taken every event, or with an error."""
    with topics.cluster.translating_errors():
        producer = kafka.KafkaProducer(**topics.cluster.options)
        try:
            sender = Sender(producer, topics.name(role))
            yield sender
            sender.flush()
        finally:
            producer.close(timeout=5)


@contextmanager
def reading(topics: Topics, *roles: str, isolation: str = "read_committed") -> Iterator[Any]:
    """Gives a consumer that is assigned every partition of these topics, and starts at their oldest records."""
    options = {"isolation_level": isolation, "enable_auto_commit": False, "auto_offset_reset": "earliest"}
    with (
        topics.cluster.translating_errors(),
        closing(kafka.KafkaConsumer(**topics.cluster.options, **options)) as consumer,
    ):
        names = [topics.name(role) for role in roles]
        partitions = [
            kafka.TopicPartition(name, number) for name in names for number in consumer.partitions_for_topic(name)
        ]
        consumer.assign(partitions)
        yield consumer


def tail(topics: Topics, role: str, from_start: bool, follow: bool) -> Iterator[bytes]:
    """Yields a topic's committed messages, from its start or from its end. Unless `follow`, it stops at the end."""
    with reading(topics, role) as consumer:
        ends = _end_offsets(consumer) if from_start else _seek_to_end(consumer)
        while follow or not _has_reached(consumer, ends):
            for record in _poll(consumer):
                yield record.value


def latest_risk(topics: Topics) -> Risk | None:
    """Returns the last committed `risk` message, or None if there is none."""
    with topics.cluster.translating_errors():
        risk, _ = asyncio.run(topics.last("risk", lambda record: msgspec.json.decode(record.value, type=Risk)))
    return risk


class CloseResult(msgspec.Struct):
    """What a close or a correction gave, once the engine has applied it."""

    risk: Risk
    """The first figures that were published after the event."""
    alerts: list[Alert]
    """The alerts that the event caused."""


def send_close(topics: Topics, event: Close | CloseCorrection, timeout_seconds: float) -> CloseResult | Reject:
    """Sends a close or a correction behind all input sent so far, and waits for what the engine makes of it."""
    deadline = time.monotonic() + timeout_seconds
    kind = "close" if isinstance(event, Close) else "correction"
    what = f"the {kind} of {event.date}"
    _await_ingest(topics, deadline, what)
    with reading(topics, "risk", "alerts", "rejects") as consumer:
        outputs = _CollectedOutputs(topics, consumer)
        _seek_to_end(consumer)
        with sending(topics, "control") as sender:
            sender.send([event])
        source = f"{topics.name('control')}[0] offset {sender.last_offset}"

        while True:
            seq = outputs.seq_of(event)
            if seq is not None and outputs.has_risk_from(seq):
                break
            if reject := outputs.reject_of(source):
                return reject
            if time.monotonic() > deadline:
                raise CrowdixError(f"{what} was sent, but no engine has published it yet; it will when one runs")
            outputs.poll()

        # A transaction does not show in all its topics at the same time, so some of its alerts may be yet to come.
        with reading(topics, "alerts", isolation="read_uncommitted") as uncommitted:
            alert_ends = _end_offsets(uncommitted)
        while not _has_reached(consumer, alert_ends):
            if time.monotonic() > deadline + _GRACE_SECONDS:
                raise CrowdixError(f"{what} was applied, but its alerts could not be read; see `crowdix tail alerts`")
            outputs.poll()
    return outputs.result_of(seq)


class _CollectedOutputs:
    """The `risk` messages, alerts and rejects that `send_close` has read while it waits for its answer."""

    def __init__(self, topics: Topics, consumer: Any) -> None:
        self._topics = topics
        self._consumer = consumer
        self._risks: list[Risk] = []
        self._alerts: list[Alert] = []
        self._rejects: list[Reject] = []

    def poll(self) -> None:
        for record in _poll(self._consumer):
            if record.topic == self._topics.name("risk"):
                self._risks.append(msgspec.json.decode(record.value, type=Risk))
            elif record.topic == self._topics.name("alerts"):
                self._alerts.append(msgspec.json.decode(record.value, type=Alert))
            else:
                self._rejects.append(msgspec.json.decode(record.value, type=Reject))

    def seq_of(self, event: Close | CloseCorrection) -> int | None:
        """Returns the event's seq, or None until the outputs show that it has been applied.

        A close shows as a `risk` message with its date. A correction shows as one alert for each of its values.
        """
        if isinstance(event, Close):
            return next((risk.seq for risk in self._risks if risk.closed == event.date), None)
        sent = {(name, float(value)) for name, value in (*event.prices.items(), *event.rates.items())}
        corrected_by_seq: dict[int, set[object]] = defaultdict(set)
        for alert in self._alerts:
            if alert.kind == "close_corrected" and alert.date == event.date:
                corrected_by_seq[alert.seq].add((alert.instrument, alert.price))
        return next((seq for seq, corrected in corrected_by_seq.items() if corrected == sent), None)

    def has_risk_from(self, seq: int) -> bool:
        """Returns whether there is a `risk` message of this seq or a later one."""
        return bool(self._risks) and self._risks[-1].seq >= seq

    def reject_of(self, source: str) -> Reject | None:
        return next((reject for reject in self._rejects if reject.source == source), None)

    def result_of(self, seq: int) -> CloseResult:
        return CloseResult(
            risk=next(risk for risk in self._risks if risk.seq >= seq),
            alerts=[alert for alert in self._alerts if alert.seq == seq],
        )


def _await_ingest(topics: Topics, deadline: float, what: str) -> None:
    """Waits until all input sent so far is in the journal.

    Input is merged by its senders' clocks. If ours is behind theirs, a close sent sooner could overtake trades.
    """
    with reading(topics, *INPUTS) as consumer:
        ends = _end_offsets(consumer)
    while True:
        ingested = {partition: committed.offset for partition, committed in committed_offsets(topics).items()}
        waiting = sum(max(0, end - ingested.get(partition, 0)) for partition, end in ends.items())
        if not waiting:
            return
        if time.monotonic() > deadline:
            raise CrowdixError(f"{what} was not sent: {waiting} input records still wait for an ingest worker")
        time.sleep(0.2)


def _end_offsets(consumer: Any) -> dict[Any, int]:
    return dict(consumer.end_offsets(list(consumer.assignment())))


def _seek_to_end(consumer: Any) -> dict[Any, int]:
    """Moves the consumer to the end of each of its partitions, and returns those offsets."""
    ends = _end_offsets(consumer)
    for partition, end in ends.items():
        consumer.seek(partition, end)
    return ends


def _has_reached(consumer: Any, ends: dict[Any, int]) -> bool:
    return all(consumer.position(partition) >= end for partition, end in ends.items())


def _poll(consumer: Any) -> list[Any]:
    return [record for records in consumer.poll(timeout_ms=200).values() for record in records]
