"""Turns the journal's records into an engine's events.

Every engine, standby and audit reads the journal through the same steps, and so reaches the same figures:

1. Check that the record is the next one, and decode it.
2. Drop the events that have been read before. Ingest delivers at least once.
3. Insert the closes that the setting `close_time` makes due.
4. Replace each event that an operator has had skipped by an `Unreadable`, so that the others keep their seqs.
5. Apply the events.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import compress

import msgspec
from msgspec.structs import replace

from riskcore import Engine
from riskcore.events import Close, Event, SettingsChange, Unreadable
from riskcore.outputs import Outcome, RejectReason, excerpt
from streams.service.journal.close_time import CloseTime
from streams.service.journal.format import CONFIGURATION, Entry, Source, new_entry, parse_entry
from streams.service.kafka.failures import journal_hole_error
from streams.sinks.monitor import count_types

_CLOSE_TIME = "close_time"
"""The source of the closes that a reader inserts, and their key in `Progress.seen`."""


class Progress(msgspec.Struct, forbid_unknown_fields=True):
    """How far a reader has got. A snapshot stores this beside the engine."""

    offset: int
    """The offset of the next record to read."""
    seen: dict[str, int]
    """The last event offset read from each source. Under `close_time` it has the ordinal of the last day so closed."""
    configured: dict[str, bool | int | float | str | None]
    """The settings that a worker was last started with. Only a change in them overrides a settings event."""


class JournalReader:
    """An engine that is fed from the journal, with its position there."""

    def __init__(self, engine: Engine | None = None, progress: Progress | None = None) -> None:
        self.engine = engine or Engine()
        self.progress = progress or Progress(offset=0, seen={}, configured={})
        self.skips: Collection[int] = ()
        """The seqs of the events that an operator has had skipped."""
        self.closes_from: float = math.inf
        """The offset from which the reader obeys `close_time`. Before it, the journal has those closes as events."""

    def read(self, offset: int, record: bytes | None) -> tuple[Outcome, Counter[str]]:
        """Applies the next record. Returns its outcome, and its events counted by type."""
        return self.apply(self.advance(offset, record))

    def advance(self, offset: int, record: bytes | None) -> Entry:
        """Moves past the next record, and returns its entry without the events that have been read before.

        The caller must then give the entry to `apply`, or each of its `parts` to the engine.
        """
        progress = self.progress
        if offset != progress.offset:
            raise journal_hole_error(f"the journal has a hole: offset {offset} follows {progress.offset - 1}")
        entry = parse_entry(offset, record or b"")
        progress.offset += 1
        if entry.source == CONFIGURATION:
            for event in entry.events:
                assert isinstance(event, SettingsChange)
                progress.configured |= event.changes
        return self._without_repeats(entry) if entry.event_offsets else entry

    def apply(self, entry: Entry) -> tuple[Outcome, Counter[str]]:
        """Applies the entry that `advance` has just returned. Returns its outcome, and its events counted by type."""
        outcome = Outcome()
        counts = Counter[str]()
        for part in self.parts(entry):
            outcome.extend(self.engine.apply(part.events, part.origin, part.received))
            counts += count_types(part.events)
        return outcome, counts

    def parts(self, entry: Entry) -> Iterator[Entry]:
        """Yields what to give the engine for the entry that `advance` has just returned, with closes and skips.

        The engine must have applied each part before the next is asked for, because that depends on its state.
        """
        obeys_close_time = self.progress.offset > self.closes_from
        parts = self._with_closes(entry) if obeys_close_time else [entry]
        for part in parts:
            yield self._with_skips(part)

    def last_event_offset(self, source: Source) -> int:
        """Returns the last event offset that was read from a source, or -1 if there is none."""
        return self.progress.seen.get(_source_key(source), -1)

    def _without_repeats(self, entry: Entry) -> Entry:
        """Returns the entry without the events that have been read before, and notes the others as read."""
        seen = self.progress.seen
        sources = entry.sources or [(entry.source, entry.source_id, entry.partition)]
        event_offsets = entry.event_offsets
        source_indexes = entry.source_indexes or [0] * len(event_offsets)
        keys = [_source_key(source) for source in sources]
        read_up_to = [seen.get(key, -1) for key in keys]
        is_new = [
            event_offset > read_up_to[source_index]
            for source_index, event_offset in zip(source_indexes, event_offsets, strict=True)
        ]

        last_by_source = dict(zip(source_indexes, event_offsets, strict=True))
        for source_index, last in last_by_source.items():
            seen[keys[source_index]] = max(read_up_to[source_index], last)

        if all(is_new):
            return entry
        return replace(
            entry,
            event_offsets=list(compress(entry.event_offsets, is_new)),
            source_indexes=list(compress(entry.source_indexes, is_new)),
            events=list(compress(entry.events, is_new)),
        )

    def _with_skips(self, part: Entry) -> Entry:
        """Returns the part that the engine applies next, with an `Unreadable` in place of each skipped event."""
        first_seq = self.engine.seq + 1
        indexes = {seq - first_seq for seq in self.skips if 0 <= seq - first_seq < len(part.events)}
        if not indexes:
            return part
        events = [_as_skipped(event) if index in indexes else event for index, event in enumerate(part.events)]
        return replace(part, events=events)

    def _with_closes(self, entry: Entry) -> Iterator[Entry]:
        """Yields the entry in runs of events, with the closes that fall due before, between and after them."""
        events = entry.events
        start = 0
        while start < len(events):
            if self.engine.settings.close_time:
                yield from self._due_closes(entry, coming=events[start])
                end = CloseTime(self.engine, entry.received).end_of_run(events, start)
            else:
                end = _past_next_settings_change(events, start)  # It may turn `close_time` on.
            yield entry.part(start, end)
            start = end
        if events and self.engine.settings.close_time:
            yield from self._due_closes(entry, coming=None)

    def _due_closes(self, entry: Entry, coming: Event | Unreadable | None) -> Iterator[Entry]:
        """Yields an entry for each day that must close before the `coming` event.

        Each day is tried once, so one whose close is skipped stays open.
        """
        seen = self.progress.seen
        while events := CloseTime(self.engine, entry.received).due_close(seen.get(_CLOSE_TIME, 0), coming):
            close = events[-1]
            assert isinstance(close, Close)
            seen[_CLOSE_TIME] = close.date.toordinal()
            yield replace(new_entry(_CLOSE_TIME, events), received=entry.received)


def _source_key(source: Source) -> str:
    return "/".join(map(str, source))


def _past_next_settings_change(events: Sequence[Event | Unreadable], start: int) -> int:
    """Returns the index after the first `SettingsChange` from `start` on, or the number of events if there is none."""
    types = list(map(type, events[start:]))
    types[-1] = SettingsChange  # The search stops at the last event at the latest.
    return start + types.index(SettingsChange) + 1


def _as_skipped(event: Event | Unreadable) -> Unreadable:
    return Unreadable(
        reason=RejectReason.SKIPPED,
        detail="an operator had it passed over, with --skip-event",
        input=excerpt(msgspec.json.encode(event).decode()),
    )
