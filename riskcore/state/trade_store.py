"""The unsettled trades, each known by its date, instrument and id, so that none counts twice.

The store also finds the trade that a cancel or an amendment means, and the price that a mark falls back to when its
trade goes. It holds millions of trades, so it keeps them as bytes and not as objects:

    TradeStore          a TradeDay for each trade date, and the corrections that came before their trades
      TradeDay          an append-only `PackedLog` of entries, and indexes over it
        entry           a `_StoredTrade` in MessagePack: the instrument, the id, a `FirstReport` and a `Record`
          Record        the buyer's `Leg`, the seller's `Leg`, and the corrections (see `trade_records`)

- **An entry is never changed.** When a trade's other side is reported, or it is corrected, it gets another entry with
  its whole record. So a trade's newest entry is the trade as it stands, and its older ones say when each side came.
- **A leg is kept as first reported**, beside the corrections, and `standing` applies those in the order of their times.
  So the result does not depend on the order of arrival.
- **The indexes are not stored.** They are built again from the log when a snapshot is restored.
- **Settled trades leave a day at a time.** Until its day is dropped or compacted a settled trade stays in the log, but
  `find` no longer returns it.
"""

import datetime as dt
import math
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Generic, TypeVar

import msgspec
import numpy as np

from riskcore.events import Side
from riskcore.state.calendar import Calendar
from riskcore.state.packed import PAGE_RECORDS, Hashes, PackedLog
from riskcore.state.trade_records import EarlyCorrection, FirstReport, PricedTrade, Record, StoredCorrection, standing

_Record = TypeVar("_Record")


class _StoredTrade(msgspec.Struct, Generic[_Record], array_like=True, gc=False):
    """One entry of a day's log. The type argument says how much of the record to decode.

    `sides`, `time` and `days_ahead` are its `FirstReport`. For speed, entries are written as plain tuples in the order
    of these fields.
    """

    instrument: int
    trade_id: str
    sides: Side | bool
    settles: int
    """The ordinal of the latest settlement date that a leg has of its own, or 0."""
    record: _Record
    time: float | None = -math.inf  # Format version 2 ends before this, and its pages are never rewritten.
    days_ahead: int = 0


class _LegAccount(msgspec.Struct, array_like=True, gc=False):
    """A `Leg` of which only the account is decoded, since Decimals are slow to read."""

    account: int


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_StoredTrade[Record]).decode
_decode_accounts = msgspec.msgpack.Decoder(
    _StoredTrade[tuple[_LegAccount | None, _LegAccount | None, msgspec.Raw]]
).decode
# A head is an entry whose record is left undecoded.
_decode_head = msgspec.msgpack.Decoder(_StoredTrade[msgspec.Raw]).decode
_decode_heads = msgspec.msgpack.Decoder(list[_StoredTrade[msgspec.Raw]]).decode

_SIDES: tuple[Side, Side] = ("buy", "sell")
_NO_INSTRUMENT = -1
_COMPACT_BELOW = 1 / 8
"""A day is compacted once no more than this share of its entries has yet to settle."""


def key_hashes(instruments: Iterable[int], trade_ids: Iterable[str]) -> Hashes:
    """Returns the hashes by which a day's log finds these trades.

    They differ from one process to the next, so nothing but speed may depend on them.
    """
    return np.fromiter(map(hash, zip(instruments, trade_ids, strict=True)), np.int64)


class TradeDay(msgspec.Struct, dict=True):
    """The trades of one date. Its entries are numbered from 0, in the order of their arrival."""

    log: PackedLog = msgspec.field(default_factory=PackedLog)
    unsettled: list[dt.date | None] = []
    """The settlement dates of its legs that are still to come. None stands for the usual settlement period."""

    def __post_init__(self) -> None:
        self._reported_instruments = array("i")
        """For each entry, its instrument if it is a report that may still stand, and otherwise `_NO_INSTRUMENT`."""
        self._settles = array("i")
        """For each entry, its `settles`."""
        self._latest_times: list[float] = []
        """For each page of the log, the latest time of a report in it."""
        for page in self.log.pages:
            self._index_page(_decode_heads(page.data))
        self._index_page([_decode_head(entry) for entry in self.log.tail])

    def _index_page(self, heads: list[_StoredTrade[msgspec.Raw]]) -> None:
        """Adds the next page of a restored log to the indexes."""
        instruments = [head.instrument for head in heads]
        self.log.index(key_hashes(instruments, map(attrgetter("trade_id"), heads)))
        self._reported_instruments.fromlist([head.instrument if head.sides else _NO_INSTRUMENT for head in heads])
        self._settles.fromlist([head.settles for head in heads])
        self._latest_times.append(max((head.time for head in heads if head.time is not None), default=-math.inf))

    @property
    def entries(self) -> int:
        """How many entries the day has."""
        return len(self._reported_instruments)

    def find(self, instrument: int, trade_id: str) -> Record | None:
        """Returns a trade's newest record, or None if the trade is unknown or every leg of it has settled."""
        for packed in self.log.matches(hash((instrument, trade_id))):
            entry = _decode(packed)
            if (entry.instrument, entry.trade_id) == (instrument, trade_id):
                is_unsettled = any(leg and leg[3] in self.unsettled for leg in entry.record[:2])
                return entry.record if is_unsettled else None
        return None

    def keep(self, instrument: int, trade_id: str, record: Record, report: FirstReport) -> None:
        """Appends an entry for a trade that is new, or that has changed."""
        settles = 0
        for leg in record[:2]:
            if leg:
                settlement = leg[3]
                if settlement:
                    settles = max(settles, settlement.toordinal())
                if settlement not in self.unsettled:
                    self.unsettled.append(settlement)
        sides, time, days_ahead = report
        entry = _encode((instrument, trade_id, sides, settles, record, time, days_ahead))
        self.log.append(hash((instrument, trade_id)), entry)
        self._note_time(len(self._reported_instruments), -math.inf if time is None else time)
        self._reported_instruments.append(instrument if sides else _NO_INSTRUMENT)
        self._settles.append(settles)

    def keep_many(
        self,
        hashes: Hashes,
        instruments: list[int],
        trade_ids: Sequence[str],
        sides: Iterable[Side | bool],
        records: Iterable[Record],
        settlement: dt.date | None,
        times: list[float],
        days_ahead: int,
    ) -> None:
        """Appends many reports at once, as `keep` would one by one.

        They all have the same `days_ahead`, and the same `settlement`, which `unsettled` must list already. The other
        arguments have an item for each report. A Decimal is stored as its text, so the legs may have that in its place.
        """
        settles = settlement.toordinal() if settlement else 0
        entries = zip(instruments, trade_ids, sides, repeat(settles), records, times, repeat(days_ahead))
        self.log.extend(hashes, list(map(_encode, entries)))
        if times:
            # Each `start` is where a page begins, counted from the first new entry. The first page may begin before it.
            first_page_start = -(self.entries % PAGE_RECORDS)
            for start in range(first_page_start, len(times), PAGE_RECORDS):
                self._note_time(self.entries + start, max(times[max(start, 0) : start + PAGE_RECORDS]))
        self._reported_instruments.fromlist(instruments)
        self._settles += array("i", [settles]) * len(instruments)

    def instruments(self) -> list[int]:
        """Returns the instruments that have a report which may still stand."""
        instruments = np.unique(self._reported_instruments).tolist()
        return [instrument for instrument in instruments if instrument != _NO_INSTRUMENT]

    def newest_first(self, instrument: int) -> Iterator[Record]:
        """Yields the record of each unsettled trade in an instrument once, the last reported first."""
        seen: set[str] = set()
        for number in reversed(self._reports_of(instrument, 0, self.entries)):
            trade_id = _decode_head(self.log[number]).trade_id
            if trade_id in seen:
                continue
            if record := self.find(instrument, trade_id):
                seen.add(trade_id)
                yield record

    def reports_backwards(self) -> Iterator[tuple[int, str, Side, int, float | None]]:
        """Yields the instrument, the trade's id, the side, the account and the time of each side that was reported.

        The last reported comes first. Sides that have since been cancelled or have settled are included.
        """
        for number in reversed(range(self.entries)):
            entry = _decode_accounts(self.log[number])
            for side, leg in zip(_SIDES, entry.record[:2], strict=True):
                if leg and entry.sides in (True, side):
                    yield entry.instrument, entry.trade_id, side, leg.account, entry.time

    def last_priced(
        self, instrument: int, days_ahead: int, entries: int, is_own: Callable[[Record], bool]
    ) -> PricedTrade | None:
        """Returns the trade that would set an instrument's mark: the latest that stands, by time and then by arrival.

        It looks only among the first `entries` entries, and only at reports with this `days_ahead`. It passes over a
        member's trades with itself, which `is_own` recognises.

        Pages are read in the order of their latest times, until none can have a later trade. As a rule that is one.
        """
        best_trade = None
        best_rank = (-math.inf, -1)  # A report ranks by its time, and then by the number of its entry.
        for page in np.argsort(self._latest_times, kind="stable")[::-1].tolist():
            start = page * PAGE_RECORDS
            end = start + PAGE_RECORDS
            if (self._latest_times[page], end - 1) <= best_rank:
                break
            numbers = self._reports_of(instrument, start, min(end, entries))
            for rank in self._ranked(numbers, days_ahead):
                if rank <= best_rank:
                    break
                time, number = rank
                trade = self._standing(number, time)
                record = self.find(instrument, trade.id) if trade else None
                if record and not is_own(record):
                    best_trade = trade
                    best_rank = rank
                    break
        return best_trade

    def first_standing(self, instrument: int) -> PricedTrade | None:
        """Returns the first reported trade in an instrument that still stands.

        It is given the time -inf, so that as a mark it yields to any true price of its day.
        """
        for number in self._reports_of(instrument, 0, self.entries):
            if trade := self._standing(number, -math.inf):
                return trade
        return None

    def compacted(self) -> "TradeDay":
        """Returns a day of only the unsettled trades if those are few, and otherwise this day itself.

        A few trades may have settlement dates that are months away, and must not keep their whole day in memory.
        """
        if None in self.unsettled:
            return self
        unsettled_ordinals = [date.toordinal() for date in self.unsettled if date]
        remaining = np.flatnonzero(np.isin(self._settles, unsettled_ordinals))
        if len(remaining) > _COMPACT_BELOW * len(self._settles):
            return self
        day = TradeDay()
        for number in remaining.tolist():
            entry = _decode(self.log[number])
            # A trade's earlier entries may be among those dropped, so its first here reports all the legs that it has.
            sides = entry.sides if day.find(entry.instrument, entry.trade_id) else True
            day.keep(entry.instrument, entry.trade_id, entry.record, FirstReport(sides, entry.time, entry.days_ahead))
        day.unsettled = self.unsettled
        return day

    def _reports_of(self, instrument: int, start: int, end: int) -> list[int]:
        """Returns the numbers, from `start` up to `end`, of the reports in an instrument that may still stand."""
        is_match = np.asarray(self._reported_instruments)[start:end] == instrument
        numbers: list[int] = (np.flatnonzero(is_match) + start).tolist()
        return numbers

    def _ranked(self, numbers: list[int], days_ahead: int) -> list[tuple[float, int]]:
        """Returns the time and number of those entries that can set a mark and have this `days_ahead`, latest first."""
        ranks = []
        for number in numbers:
            head = _decode_head(self.log[number])
            if head.time is not None and head.days_ahead == days_ahead:
                ranks.append((head.time, number))
        return sorted(ranks, reverse=True)

    def _standing(self, number: int, time: float) -> PricedTrade | None:
        """Returns an entry's trade, at its amended price and at this `time`, if a side that it reported still stands.

        Otherwise it takes the entry out of the index of reports.
        """
        entry = _decode(self.log[number])
        if newest := self.find(entry.instrument, entry.trade_id):
            for index, leg in enumerate(standing(newest)):
                # The legs are compared because once a trade has settled, another may take its id.
                if leg and entry.sides in (True, _SIDES[index]) and entry.record[index] == newest[index]:
                    return PricedTrade(entry.trade_id, leg[2], time, entry.days_ahead)
        # A cancel is final. If each search read all cancelled trades again, many cancels would cost their square.
        self._reported_instruments[number] = _NO_INSTRUMENT
        return None

    def _note_time(self, number: int, time: float) -> None:
        """Enters the time of a report in `_latest_times`, for the page of the entry with this number."""
        page = number // PAGE_RECORDS
        if page == len(self._latest_times):
            self._latest_times.append(time)
        elif time > self._latest_times[page]:
            self._latest_times[page] = time


class TradeStore(msgspec.Struct):
    """All unsettled trades, and the corrections that are waiting for theirs."""

    days: dict[dt.date, TradeDay] = {}
    """The trades, by trade date."""
    early: dict[tuple[str, str], list[EarlyCorrection]] = {}
    """The corrections that have arrived before their trade, by the instrument's name and the trade's id."""

    def find(self, date: dt.date, instrument: int, trade_id: str) -> Record | None:
        """Returns a trade's newest record, or None if the trade is unknown or has settled."""
        day = self.days.get(date)
        return day.find(instrument, trade_id) if day else None

    def keep(self, date: dt.date, instrument: int, trade_id: str, record: Record, report: FirstReport) -> None:
        """Stores a trade that is new, or that has changed."""
        day = self.days.get(date)
        if day is None:
            day = self.days[date] = TradeDay()
        day.keep(instrument, trade_id, record, report)

    def entries(self) -> dict[dt.date, int]:
        """Returns how many entries each date has so far."""
        return {date: day.entries for date, day in self.days.items()}

    def claim_early(
        self, dates: tuple[dt.date, dt.date], instrument: str, trade_id: str
    ) -> tuple[StoredCorrection, ...]:
        """Removes and returns the corrections that have been waiting for a trade.

        `dates` are the date that the trade is known by and its true date. They differ if its sender's clock is wrong.
        """
        waiting = self.early.pop((instrument, trade_id), [])
        claimed = [early for early in waiting if early.applies_to(dates)]
        if others := [early for early in waiting if early not in claimed]:
            self.early[instrument, trade_id] = others
        return tuple(early.correction for early in claimed)

    def overdue_corrections(self, calendar: Calendar) -> list[tuple[str, str]]:
        """Returns the instrument and id of each trade that a correction of a closed day still waits for.

        No correction is reported twice. Those whose day has settled are dropped.
        """
        overdue = []
        for key, waiting in list(self.early.items()):
            newly_overdue = [early for early in waiting if early.day <= calendar.last_close and not early.reported]
            if newly_overdue:
                overdue.append(key)
            for early in newly_overdue:
                early.reported = True
            waiting[:] = [early for early in waiting if not calendar.has_settled(early.day, None)]
            if not waiting:
                del self.early[key]
        return overdue

    def drop_settled(self, calendar: Calendar) -> None:
        """Drops the trades of which every leg has settled."""
        for date, day in list(self.days.items()):
            unsettled = [settlement for settlement in day.unsettled if not calendar.has_settled(date, settlement)]
            if not unsettled:
                del self.days[date]
            elif unsettled != day.unsettled:
                day.unsettled = unsettled
                self.days[date] = day.compacted()
