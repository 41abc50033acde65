"""What people do to a running book: send it events, and read its output."""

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
_encode = msgspec.json.Encoder().encode


class Sender:
    """Sends events to the first partition of one topic, so that they keep their order."""

    def __init__(self, producer: Any, topic: str) -> None:
        self._producer, self._topic = producer, topic
        self._in_flight: deque[tuple[Any, int]] = deque()
        self.sent: dict[int, int] | None = None
        """If it is set, it gets the offset of each record that the brokers have taken, with how many events it has."""
        self.last_offset = -1

    def send(self, events: Sequence[Event]) -> None:
        for start in range(0, len(events), _EVENTS_PER_RECORD):
            self._send_record(events[start : start + _EVENTS_PER_RECORD])

    def flush(self, leave: int = 0) -> None:
        while len(self._in_flight) > leave:
            write, count = self._in_flight.popleft()
            self.last_offset = write.get().offset
            if self.sent is not None:
                self.sent[self.last_offset] = count

    def _send_record(self, events: Sequence[Event]) -> None:
        record = _encode(events)
        if len(record) > MAX_RECORD_BYTES and len(events) > 1:
            self._send_record(events[: len(events) // 2])
            self._send_record(events[len(events) // 2 :])
        else:
            self._in_flight.append((self._producer.send(self._topic, record, partition=0), len(events)))
            self.flush(leave=_RECORDS_IN_FLIGHT)


@contextmanager
def sending(topics: Topics, role: str) -> Iterator[Sender]:
    """The block ends only when the brokers have taken every event, or with an error."""
    with topics.cluster.explained():
        producer = kafka.KafkaProducer(**topics.cluster.options)
        try:
            sender = Sender(producer, topics.name(role))
            yield sender
            sender.flush()
        finally:
            producer.close(timeout=5)


@contextmanager
def reading(topics: Topics, *roles: str, isolation: str = "read_committed") -> Iterator[Any]:
    """A consumer that is assigned every partition of these topics."""
    options = {"isolation_level": isolation, "enable_auto_commit": False, "auto_offset_reset": "earliest"}
    with topics.cluster.explained(), closing(kafka.KafkaConsumer(**topics.cluster.options, **options)) as consumer:
        names = [topics.name(role) for role in roles]
        consumer.assign([kafka.TopicPartition(name, n) for name in names for n in consumer.partitions_for_topic(name)])
        yield consumer


def tail(topics: Topics, role: str, from_start: bool, follow: bool) -> Iterator[bytes]:
    with reading(topics, role) as consumer:
        ends = _ends(consumer) if from_start else _skip_to_end(consumer)
        while follow or any(consumer.position(partition) < end for partition, end in ends.items()):
            yield from (record.value for record in _poll(consumer))


def latest_risk(topics: Topics) -> Risk | None:
    with topics.cluster.explained():
        return asyncio.run(topics.last("risk", lambda record: msgspec.json.decode(record.value, type=Risk)))[0]


class CloseResult(msgspec.Struct):
    risk: Risk
    """The first figures that were published after the event."""
    alerts: list[Alert]
    """Those that it caused."""


def ask(topics: Topics, event: Close | CloseCorrection, timeout_seconds: float) -> CloseResult | Reject:
    """Sends a close or a correction behind all input sent so far, and waits for what the engine makes of it."""
    deadline = time.monotonic() + timeout_seconds
    what = f"the {'close' if isinstance(event, Close) else 'correction'} of {event.date}"
    _await_ingest(topics, deadline, what)
    risks: list[Risk] = []
    alerts: list[Alert] = []
    rejects: list[Reject] = []
    with reading(topics, "risk", "alerts", "rejects") as consumer:

        def hear() -> None:
            for record in _poll(consumer):
                if record.topic == topics.name("risk"):
                    risks.append(msgspec.json.decode(record.value, type=Risk))
                elif record.topic == topics.name("alerts"):
                    alerts.append(msgspec.json.decode(record.value, type=Alert))
                else:
                    rejects.append(msgspec.json.decode(record.value, type=Reject))

        _skip_to_end(consumer)
        with sending(topics, "control") as sender:
            sender.send([event])
        source = f"{topics.name('control')}[0] offset {sender.last_offset}"
        while (seq := _seq_of(event, risks, alerts)) is None or not risks or risks[-1].seq < seq:
            if reject := next((each for each in rejects if each.source == source), None):
                return reject
            if time.monotonic() > deadline:
                raise CrowdixError(f"{what} was sent, but no engine has published it yet; it will when one runs")
            hear()
        # One transaction shows in each of its topics at a time of its own.
        with reading(topics, "alerts", isolation="read_uncommitted") as written:
            ends = _ends(written)
        while any(consumer.position(partition) < end for partition, end in ends.items()):
            if time.monotonic() > deadline + _GRACE_SECONDS:
                raise CrowdixError(f"{what} was applied, but its alerts could not be read; see `crowdix tail alerts`")
            hear()
    return CloseResult(next(risk for risk in risks if risk.seq >= seq), [alert for alert in alerts if alert.seq == seq])


def _seq_of(event: Close | CloseCorrection, risks: list[Risk], alerts: list[Alert]) -> int | None:
    """The event's number, once the engine has told of it."""
    if isinstance(event, Close):
        return next((risk.seq for risk in risks if risk.closed == event.date), None)
    sent = {(name, float(value)) for name, value in (*event.prices.items(), *event.rates.items())}
    told: dict[int, set[object]] = defaultdict(set)
    for alert in alerts:
        if alert.kind == "close_corrected" and alert.date == event.date:
            told[alert.seq].add((alert.instrument, alert.price))
    return next((seq for seq, corrected in told.items() if corrected == sent), None)


def _await_ingest(topics: Topics, deadline: float, what: str) -> None:
    """Input is merged by its senders' clocks. If ours is behind theirs, a close sent sooner could overtake trades."""
    with reading(topics, *INPUTS) as consumer:
        ends = _ends(consumer)
    while True:
        done = {partition: committed.offset for partition, committed in committed_offsets(topics).items()}
        waiting = sum(max(0, end - done.get(partition, 0)) for partition, end in ends.items())
        if not waiting:
            return
        if time.monotonic() > deadline:
            raise CrowdixError(f"{what} was not sent: {waiting} input records still wait for an ingest worker")
        time.sleep(0.2)


def _ends(consumer: Any) -> dict[Any, int]:
    return dict(consumer.end_offsets(list(consumer.assignment())))


def _skip_to_end(consumer: Any) -> dict[Any, int]:
    ends = _ends(consumer)
    for partition, end in ends.items():
        consumer.seek(partition, end)
    return ends


def _poll(consumer: Any) -> list[Any]:
    return [record for records in consumer.poll(timeout_ms=200).values() for record in records]
