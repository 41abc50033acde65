"""The format of the journal's records. The journal is one partition, whose order is the order of the book's events."""

import time
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import msgspec
from msgspec.structs import replace

from riskcore import model
from riskcore.events import Event, SettingsChange, Unreadable
from riskcore.outputs import RejectReason, excerpt
from streams.errors import CrowdixError
from streams.inputs.decoding import MAX_EVENTS_PER_RECORD
from streams.service.kafka.topics import MAX_MESSAGE_BYTES

JOURNAL_VERSION = 3
"""Version 2 adds the stamp, and 3 the entry of several partitions. Each record has the lowest version that can hold it,
so that older engines go on reading what newer ingest writes."""
EVENT_OFFSETS_PER_RECORD = 100_000
assert MAX_EVENTS_PER_RECORD <= EVENT_OFFSETS_PER_RECORD
CONFIGURATION = "configuration"

Source = tuple[str, str, int]
"""An input topic's name and id, and one of its partitions."""


class Entry(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One record of the journal, as JSON: a run of events from one source, or from several `sources` merged."""

    journal_version: int
    source: str
    """An input topic, or what the service itself wrote this for."""
    source_id: str = ""
    partition: int = 0
    sources: list[Source] = []
    source_indexes: list[int] = msgspec.field(default_factory=list, name="picks")
    """For each event, which of the `sources` it is from."""
    received: float
    """Wall time, in POSIX seconds."""
    event_offsets: list[int] = msgspec.field(default_factory=list, name="places")
    """For each event, its record's offset x PLACES_PER_RECORD + its index in the record. A source's only rise."""
    events: list[Event | Unreadable]

    @property
    def is_input(self) -> bool:
        return bool(self.source_id or self.sources)

    def origin(self, index: int) -> str:
        if not self.is_input:
            return f"the service's {self.source}"
        topic, _, partition = (
            self.sources[self.source_indexes[index]] if self.sources else (self.source, "", self.partition)
        )
        offset, item = divmod(self.event_offsets[index], EVENT_OFFSETS_PER_RECORD)
        return f"{topic}[{partition}] offset {offset}" + (f" item {item}" if item else "")

    def part(self, start: int, end: int | None = None) -> "Entry":
        event_offsets, source_indexes, events = (
            self.event_offsets[start:end],
            self.source_indexes[start:end],
            self.events[start:end],
        )
        return replace(self, event_offsets=event_offsets, source_indexes=source_indexes, events=events)

    def by_source(self) -> Iterator["Entry"]:
        """The same events in the same order, as entries of format version 1."""
        if not self.sources:
            yield self
        start = 0
        for source_index, run in groupby(self.source_indexes):
            part = self.part(start, start := start + len(list(run)))
            yield entry_of_one_source(self.sources[source_index], part.events, part.event_offsets)


class UpgradeRecord(Entry, frozen=True, kw_only=True):
    """An entry with no events. It has a chunk of the snapshot with which a version of the model took over the book."""

    model: int
    chunk: bytes


class _EntryVersion(msgspec.Struct):
    journal_version: int


_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Entry).decode


def new_entry(source: str, events: list[Event | Unreadable], **fields: Any) -> Entry:
    return Entry(journal_version=1, source=source, received=time.time(), events=events, **fields)


def entry_of_one_source(source: Source, events: list[Event | Unreadable], event_offsets: list[int]) -> Entry:
    return new_entry(source[0], events, source_id=source[1], partition=source[2], event_offsets=event_offsets)


def entry_of_several_sources(
    sources: list[Source], source_indexes: list[int], events: list[Event | Unreadable], event_offsets: list[int]
) -> Entry:
    merged = new_entry("inputs", events, sources=sources, source_indexes=source_indexes, event_offsets=event_offsets)
    return replace(merged, journal_version=3)


def configuration_entry(changes: Mapping[str, Any]) -> Entry:
    return new_entry(CONFIGURATION, [SettingsChange(changes=dict(changes), by="a worker", reason="it was started so")])


def clock_entry(event: Event) -> Entry:
    return new_entry("clock", [event])


def skip_entry(seq: int) -> Entry:
    """For the record only. It comes behind the event, so readers go by the bookmark."""
    return new_entry(f"--skip-event {seq}", [])


def upgrade_record(chunk: bytes) -> bytes:
    fields: dict[str, Any] = {"source": "stamp", "received": time.time(), "events": []}
    return _encode(UpgradeRecord(journal_version=2, model=model.VERSION, chunk=chunk, **fields))


def upgrade_chunk(record: bytes | None) -> bytes | None:
    """None for any other record."""
    try:
        return msgspec.json.decode(record or b"", type=UpgradeRecord).chunk
    except (ValueError, RecursionError):
        return None


def encode_entry(whole: Entry) -> Iterator[bytes]:
    """The entry as records that Kafka accepts: one, or more if it is large."""
    record = _encode(whole)
    if len(record) <= MAX_MESSAGE_BYTES - 1_000:
        yield record
    elif len(whole.events) == 1:
        # An event can grow as it is written again. The brokers would refuse it at every start of ingest.
        detail = f"the event takes {len(record)} bytes in the journal; the limit is {MAX_MESSAGE_BYTES - 1_000}"
        quoted = excerpt(_encode(whole.events[0]).decode())
        reject = Unreadable(reason=RejectReason.TOO_LARGE, detail=detail, input=quoted)
        yield _encode(replace(whole, events=[reject]))
    else:
        middle = len(whole.events) // 2
        yield from encode_entry(whole.part(0, middle))
        yield from encode_entry(whole.part(middle))


def parse_entry(offset: int, record: bytes) -> Entry:
    try:
        parsed = _decode(record)
        if 1 <= parsed.journal_version <= JOURNAL_VERSION:
            return parsed
        problem = f"it has format version {parsed.journal_version}, and this release reads 1 to {JOURNAL_VERSION}"
    except (ValueError, RecursionError) as error:
        problem = str(error)
    try:
        msgspec.json.decode(record, type=_EntryVersion)
    except (ValueError, RecursionError):
        # Not ours at all, so it holds nothing that ingest has vouched for. It must not stop every recovery.
        stray = Unreadable(
            reason=RejectReason.MALFORMED,
            detail=f"offset {offset} of the journal was not written by Crowdix; send events to the input topics",
            input=excerpt(record.decode(errors="backslashreplace")),
        )
        return new_entry("journal", [stray])
    raise CrowdixError(f"offset {offset} of the journal cannot be read: {problem}. Run the release that wrote it")
