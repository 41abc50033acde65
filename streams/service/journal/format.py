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
"""The newest format that this release reads. Version 2 adds the upgrade marker, and 3 the entry of several sources.

Each record has the lowest version that can hold it, so that older engines go on reading what newer ingest writes.
"""
EVENT_OFFSETS_PER_RECORD = 100_000
"""An event's offset is its input record's offset times this, plus the event's index in that record."""
assert MAX_EVENTS_PER_RECORD <= EVENT_OFFSETS_PER_RECORD
CONFIGURATION = "configuration"
"""The `source` of an entry that holds the settings which a worker was started with."""
_RECORD_OVERHEAD_BYTES = 1_000

Source = tuple[str, str, int]
"""An input topic's name and id, and one of its partitions."""


class Entry(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One record of the journal, as JSON: a run of events from one source, or from several `sources` merged."""

    journal_version: int
    source: str
    """The name of the input topic, "inputs" if several are merged, or the purpose of an entry of the service's own."""
    source_id: str = ""
    """The id of the input topic, in an entry of one source."""
    partition: int = 0
    """The partition of the input topic, in an entry of one source."""
    sources: list[Source] = []
    """The partitions that a merged entry draws on. Any other entry has none."""
    source_indexes: list[int] = msgspec.field(default_factory=list, name="picks")
    """For each event of a merged entry, the index of its source in `sources`."""
    received: float
    """When the entry was made, by the wall clock, in POSIX seconds."""
    event_offsets: list[int] = msgspec.field(default_factory=list, name="places")
    """The event offset of each event. Those of one source only rise, which is how a reader recognises a repeat."""
    events: list[Event | Unreadable]

    @property
    def is_input(self) -> bool:
        """Whether the events came from input topics, and not from the service itself."""
        return bool(self.source_id or self.sources)

    def origin(self, index: int) -> str:
        """Describes where the event at `index` came from. Its reject has this text as `source`."""
        if not self.is_input:
            return f"the service's {self.source}"
        if self.sources:
            topic, _, partition = self.sources[self.source_indexes[index]]
        else:
            topic = self.source
            partition = self.partition
        offset, item = divmod(self.event_offsets[index], EVENT_OFFSETS_PER_RECORD)
        record = f"{topic}[{partition}] offset {offset}"
        return f"{record} item {item}" if item else record

    def part(self, start: int, end: int | None = None) -> "Entry":
        """Returns a copy of the entry with only the events in `[start:end]`."""
        return replace(
            self,
            event_offsets=self.event_offsets[start:end],
            source_indexes=self.source_indexes[start:end],
            events=self.events[start:end],
        )

    def by_source(self) -> Iterator["Entry"]:
        """Yields the same events in the same order, as entries of one source each, which have format version 1."""
        if not self.sources:
            yield self
        start = 0
        for source_index, run in groupby(self.source_indexes):
            end = start + len(list(run))
            part = self.part(start, end)
            yield entry_of_one_source(self.sources[source_index], part.events, part.event_offsets)
            start = end


class UpgradeRecord(Entry, frozen=True, kw_only=True):
    """One record of an upgrade marker. To a reader of the journal it is an entry with no events."""

    model: int
    """The version of the model that took over the book."""
    chunk: bytes
    """One chunk of the snapshot with which it took over."""


class _EntryVersion(msgspec.Struct):
    """The field that an entry has in every format, by which Crowdix knows its own records."""

    journal_version: int


_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Entry).decode


def new_entry(source: str, events: list[Event | Unreadable], **fields: Any) -> Entry:
    """Returns an entry of format version 1 that is received at the present time."""
    return Entry(journal_version=1, source=source, received=time.time(), events=events, **fields)


def entry_of_one_source(source: Source, events: list[Event | Unreadable], event_offsets: list[int]) -> Entry:
    topic, topic_id, partition = source
    return new_entry(topic, events, source_id=topic_id, partition=partition, event_offsets=event_offsets)


def entry_of_several_sources(
    sources: list[Source], source_indexes: list[int], events: list[Event | Unreadable], event_offsets: list[int]
) -> Entry:
    merged = new_entry("inputs", events, sources=sources, source_indexes=source_indexes, event_offsets=event_offsets)
    return replace(merged, journal_version=3)


def configuration_entry(changes: Mapping[str, Any]) -> Entry:
    """Returns the entry that applies the settings which a worker was started with."""
    return new_entry(CONFIGURATION, [SettingsChange(changes=dict(changes), by="a worker", reason="it was started so")])


def clock_entry(event: Event) -> Entry:
    return new_entry("clock", [event])


def skip_entry(seq: int) -> Entry:
    """Returns an entry with no events, which documents that an operator had event `seq` skipped.

    It lands after that event, too late for a reader to obey. Readers take the skips from the checkpoint instead.
    """
    return new_entry(f"--skip-event {seq}", [])


def upgrade_record(chunk: bytes) -> bytes:
    """Encodes one chunk of an upgrade marker's snapshot as a record of the journal."""
    record = UpgradeRecord(
        journal_version=2, source="stamp", received=time.time(), events=[], model=model.VERSION, chunk=chunk
    )
    return _encode(record)


def upgrade_chunk(record: bytes | None) -> bytes | None:
    """Returns the chunk that a record of an upgrade marker holds, or None for any other record."""
    try:
        return msgspec.json.decode(record or b"", type=UpgradeRecord).chunk
    except (ValueError, RecursionError):
        return None


def encode_entry(entry: Entry) -> Iterator[bytes]:
    """Encodes an entry as records that Kafka accepts: one, or several if the entry is too large.

    A single event that is too large is replaced by an `Unreadable`, which the engine rejects.
    """
    record = _encode(entry)
    limit = MAX_MESSAGE_BYTES - _RECORD_OVERHEAD_BYTES
    if len(record) <= limit:
        yield record
    elif len(entry.events) == 1:
        # An event can grow as it is written again. The brokers would refuse it at every start of ingest.
        too_large = Unreadable(
            reason=RejectReason.TOO_LARGE,
            detail=f"the event takes {len(record)} bytes in the journal; the limit is {limit}",
            input=excerpt(_encode(entry.events[0]).decode()),
        )
        yield _encode(replace(entry, events=[too_large]))
    else:
        middle = len(entry.events) // 2
        yield from encode_entry(entry.part(0, middle))
        yield from encode_entry(entry.part(middle))


def parse_entry(offset: int, record: bytes) -> Entry:
    """Decodes the journal's record at `offset`. Raises CrowdixError if it is an entry that this release cannot read.

    A record that Crowdix did not write becomes an entry with one `Unreadable`. It holds no input whose offsets ingest
    has committed, so nothing is lost with it, and it must not stop every recovery.
    """
    try:
        entry = _decode(record)
        if 1 <= entry.journal_version <= JOURNAL_VERSION:
            return entry
        problem = f"it has format version {entry.journal_version}, and this release reads 1 to {JOURNAL_VERSION}"
    except (ValueError, RecursionError) as error:
        problem = str(error)
    if _is_written_by_crowdix(record):
        raise CrowdixError(f"offset {offset} of the journal cannot be read: {problem}. Run the release that wrote it")
    stray = Unreadable(
        reason=RejectReason.MALFORMED,
        detail=f"offset {offset} of the journal was not written by Crowdix; send events to the input topics",
        input=excerpt(record.decode(errors="backslashreplace")),
    )
    return new_entry("journal", [stray])


def _is_written_by_crowdix(record: bytes) -> bool:
    try:
        msgspec.json.decode(record, type=_EntryVersion)
    except (ValueError, RecursionError):
        return False
    return True
