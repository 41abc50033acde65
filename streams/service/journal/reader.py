"""From the journal's records to an engine's events: repeats dropped, days closed on time, and skips obeyed."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import compress

import msgspec
from msgspec.structs import replace

from riskcore import Engine
from riskcore.events import Close, Event, SettingsChange, Unreadable
from riskcore.outputs import Outcome, RejectReason, excerpt
from streams.service.journal.close_time import CloseTime
from streams.service.journal.format import CONFIGURATION, Entry, Source, new_entry, parse_entry
from streams.service.kafka.failures import hole
from streams.sinks.monitor import count_types

_CLOSE_TIME = "close_time"


class Progress(msgspec.Struct, forbid_unknown_fields=True):
    """How far a reader has got."""

    offset: int
    """The next one to read."""
    seen: dict[str, int]
    """The last place read from each source. That of `close_time` is the ordinal of the last day that it closed."""
    configured: dict[str, bool | int | float | str | None]
    """The settings that a worker was last started with. Only a change in them overrides a settings event."""


class JournalReader:
    """An engine, fed from the journal. Ingest delivers at least once, and here the repeats are dropped."""

    def __init__(self, engine: Engine | None = None, progress: Progress | None = None) -> None:
        self.engine = engine or Engine()
        self.progress = progress or Progress(0, {}, {})
        self.skips: Collection[int] = ()
        """The seqs of events that an operator has had it pass over."""
        self.closes_from: float = math.inf
        """The offset from which it obeys `close_time`. Before it, the journal has those closes as events."""

    def read(self, offset: int, record: bytes | None) -> tuple[Outcome, Counter[str]]:
        """Applies the next record. Returns what it gave, and its events counted by type."""
        return self.apply(self.advance(offset, record))

    def apply(self, fresh: Entry) -> tuple[Outcome, Counter[str]]:
        outcome, counts = Outcome(), Counter[str]()
        for part in self.parts(fresh):
            outcome.extend(self.engine.apply(part.events, part.origin, part.received))
            counts += count_types(part.events)
        return outcome, counts

    def advance(self, offset: int, record: bytes | None) -> Entry:
        """Moves past the next record, and returns the part of it that the engine has yet to see."""
        progress = self.progress
        if offset != progress.offset:
            raise hole(f"the journal has a hole: offset {offset} follows {progress.offset - 1}")
        fresh = parse_entry(offset, record or b"")
        progress.offset += 1
        for event in fresh.events if fresh.source == CONFIGURATION else ():
            assert isinstance(event, SettingsChange)
            progress.configured |= event.changes
        return self._without_repeats(fresh) if fresh.event_offsets else fresh

    def parts(self, fresh: Entry) -> Iterator[Entry]:
        """What to give the engine for the entry just read. It must have had each part before the next is made."""
        for part in self._with_closes(fresh) if self.progress.offset > self.closes_from else [fresh]:
            first = self.engine.seq + 1
            skipped = {seq - first for seq in self.skips if 0 <= seq - first < len(part.events)}
            if skipped:
                part = replace(
                    part, events=[_skip(each) if n in skipped else each for n, each in enumerate(part.events)]
                )
            yield part

    def last_event_offset(self, source: Source) -> int:
        return self.progress.seen.get(_key(source), -1)

    def _without_repeats(self, whole: Entry) -> Entry:
        seen, event_offsets = self.progress.seen, whole.event_offsets
        keys = [_key(each) for each in whole.sources or [(whole.source, whole.source_id, whole.partition)]]
        read, source_indexes = [seen.get(key, -1) for key in keys], whole.source_indexes or [0] * len(event_offsets)
        is_new = [
            event_offset > read[source_index]
            for source_index, event_offset in zip(source_indexes, event_offsets, strict=True)
        ]
        for source_index, last in dict(zip(source_indexes, event_offsets, strict=True)).items():
            seen[keys[source_index]] = max(read[source_index], last)
        if all(is_new):
            return whole
        return replace(
            whole,
            **{
                name: [*compress(getattr(whole, name), is_new)]
                for name in ("event_offsets", "source_indexes", "events")
            },
        )

    def _with_closes(self, fresh: Entry) -> Iterator[Entry]:
        events, start = fresh.events, 0
        while start < len(events):
            if self.engine.settings.close_time:
                yield from self._closes(fresh, events[start])
                end = CloseTime(self.engine, fresh.received).stretch(events, start)
            else:
                kinds = [*map(type, events[start:-1]), SettingsChange]
                end = start + kinds.index(SettingsChange) + 1
            yield fresh.part(start, start := end)
        if events and self.engine.settings.close_time:
            yield from self._closes(fresh, None)

    def _closes(self, fresh: Entry, coming: Event | Unreadable | None) -> Iterator[Entry]:
        """Each day is tried once, so one whose close is skipped stays open."""
        seen = self.progress.seen
        while events := CloseTime(self.engine, fresh.received).due(seen.get(_CLOSE_TIME, 0), coming):
            assert isinstance(events[-1], Close)
            seen[_CLOSE_TIME] = events[-1].date.toordinal()
            yield replace(new_entry(_CLOSE_TIME, events), received=fresh.received)


def _key(source: Source) -> str:
    return "/".join(map(str, source))


def _skip(event: Event | Unreadable) -> Unreadable:
    text = excerpt(msgspec.json.encode(event).decode())
    return Unreadable(
        reason=RejectReason.SKIPPED, detail="an operator had it passed over, with --skip-event", input=text
    )
