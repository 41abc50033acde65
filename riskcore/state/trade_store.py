"""The unsettled trades, each known by its date, instrument and id, so that none counts twice.

A trade is kept as first reported, beside its corrections. So what holds does not depend on the order of arrival.
"""

import datetime as dt
import math
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, repeat
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

import msgspec
import numpy as np

from riskcore.events import Side
from riskcore.state.calendar import Calendar
from riskcore.state.packed import PAGE_RECORDS, Hashes, PackedLog

Leg = tuple[int, Decimal, Decimal, dt.date | None]
"""One side of a trade: the account, the quantity, the price, and the trade's own settlement date."""
Legs = tuple[Leg | None, Leg | None]


class StoredCorrection(NamedTuple):
    """With neither a quantity nor a price, it cancels."""

    time: float
    side: Side | None
    quantity: Decimal | None
    price: Decimal | None
    own_time: float | None = None
    """The time that it stated, if that was not believed."""

    @property
    def as_sent(self) -> tuple[object, ...]:
        return self.time if self.own_time is None else self.own_time, self.side, self.quantity, self.price

    @property
    def cancels(self) -> bool:
        return self.quantity is None and self.price is None


Record = tuple[Leg | None, Leg | None, tuple[StoredCorrection, ...]]
"""The buyer's and the seller's leg, as far as they have been reported, and the corrections."""


class EarlyCorrection(msgspec.Struct):
    """A correction that has overtaken its trade."""

    correction: StoredCorrection
    day: dt.date
    dated: bool
    """Whether `day` is the trade's date. If not it is the correction's own, and the trade's may be earlier."""
    reported: bool = False


class FirstReport(NamedTuple):
    """What an entry reports for the first time, and so what it had to say about the mark."""

    sides: Side | bool
    """True is both."""
    time: float | None
    """None if its price was none of the market's: that of a position, or of a day that had closed."""
    days_ahead: int
    """How far its date is ahead of the day that it is a price of."""


NO_REPORT = FirstReport(False, None, 0)


class PricedTrade(NamedTuple):
    """A report that stands, with its price as it is now."""

    id: str
    price: Decimal
    time: float
    days_ahead: int


_Record = TypeVar("_Record")


class _StoredTrade(msgspec.Struct, Generic[_Record], array_like=True, gc=False):
    """A trade that changes gets another entry."""

    instrument: int
    trade_id: str
    sides: Side | bool
    settles: int
    """The ordinal of the latest settlement date that a leg has of its own, or 0."""
    record: _Record
    time: float | None = -math.inf  # Format version 2 ends before this, and its pages are never rewritten.
    days_ahead: int = 0


class _Account(msgspec.Struct, array_like=True, gc=False):
    """As much of a `Leg` as says whose it is. Decimals are slow to read."""

    account: int


_SIDES: tuple[Side, Side] = ("buy", "sell")
_decode_accounts = msgspec.msgpack.Decoder(_StoredTrade[tuple[_Account | None, _Account | None, msgspec.Raw]]).decode
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_StoredTrade[Record]).decode
_decode_head = msgspec.msgpack.Decoder(_StoredTrade[msgspec.Raw]).decode
_decode_heads = msgspec.msgpack.Decoder(list[_StoredTrade[msgspec.Raw]]).decode
_COMPACT_BELOW = 1 / 8


def corrected(leg: Leg | None, side: Side, corrections: tuple[StoredCorrection, ...]) -> Leg | None:
    for correction in sorted(corrections, key=lambda each: each.time):
        if leg and correction.side in (None, side):
            if correction.cancels:
                return None
            leg = (
                leg[0],
                correction.quantity or leg[1],
                leg[2] if correction.price is None else correction.price,
                leg[3],
            )
    return leg


def standing(record: Record) -> Legs:
    return corrected(record[0], "buy", record[2]), corrected(record[1], "sell", record[2])


def key_hashes(instruments: Iterable[int], trade_ids: Iterable[str]) -> Hashes:
    """They differ from one process to the next, so nothing but speed may depend on them."""
    return np.fromiter(map(hash, zip(instruments, trade_ids, strict=True)), np.int64)


class TradeDay(msgspec.Struct, dict=True):
    """The trades of one date."""

    log: PackedLog = msgspec.field(default_factory=PackedLog)
    unsettled: list[dt.date | None] = []
    """The settlement dates of its legs that are still to come. None is the usual one."""

    def __post_init__(self) -> None:
        # For each entry, its instrument if it is a report that may still stand, and when it settles.
        self._reports, self._settles = array("i"), array("i")
        self._latest: list[float] = []
        """For each page, the latest time of a report."""
        tail = [_decode_head(entry) for entry in self.log.tail]
        for heads in chain((_decode_heads(page.data) for page in self.log.pages), [tail]):
            instruments = [head.instrument for head in heads]
            self.log.index(key_hashes(instruments, map(attrgetter("trade_id"), heads)))
            self._reports.fromlist([head.instrument if head.sides else -1 for head in heads])
            self._settles.fromlist([head.settles for head in heads])
            self._latest.append(max((head.time for head in heads if head.time is not None), default=-math.inf))

    @property
    def entries(self) -> int:
        return len(self._reports)

    def find(self, instrument: int, trade_id: str) -> Record | None:
        for packed in self.log.matches(hash((instrument, trade_id))):
            entry = _decode(packed)
            if (entry.instrument, entry.trade_id) == (instrument, trade_id):
                return entry.record if any(leg and leg[3] in self.unsettled for leg in entry.record[:2]) else None
        return None

    def keep(self, instrument: int, trade_id: str, record: Record, report: FirstReport) -> None:
        settles = 0
        for leg in record[:2]:
            if leg and leg[3]:
                settles = max(settles, leg[3].toordinal())
            if leg and leg[3] not in self.unsettled:
                self.unsettled.append(leg[3])
        sides, time, days_ahead = report
        entry = _encode((instrument, trade_id, sides, settles, record, time, days_ahead))
        self.log.append(hash((instrument, trade_id)), entry)
        self._note_time(len(self._reports), -math.inf if time is None else time)
        self._reports.append(instrument if sides else -1)
        self._settles.append(settles)

    def keep_new(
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
        """Many reports, whose legs all have a settlement date that `unsettled` lists.

        A Decimal is stored as its text, so the legs may have that in its place.
        """
        settles = settlement.toordinal() if settlement else 0
        entries = zip(instruments, trade_ids, sides, repeat(settles), records, times, repeat(days_ahead))
        self.log.extend(hashes, list(map(_encode, entries)))
        for start in range(-(self.entries % PAGE_RECORDS), len(times), PAGE_RECORDS) if times else ():
            self._note_time(self.entries + start, max(times[max(start, 0) : start + PAGE_RECORDS]))
        self._reports.fromlist(instruments)
        self._settles += array("i", [settles]) * len(instruments)

    def instruments(self) -> list[int]:
        return [instrument for instrument in np.unique(self._reports).tolist() if instrument >= 0]

    def newest_first(self, instrument: int) -> Iterator[Record]:
        seen: set[str] = set()
        for number in reversed(self._reports_of(instrument, 0, self.entries)):
            trade_id = _decode_head(self.log[number]).trade_id
            if trade_id not in seen and (record := self.find(instrument, trade_id)):
                seen.add(trade_id)
                yield record

    def reports_backwards(self) -> Iterator[tuple[int, str, Side, int, float | None]]:
        """Each side that was reported: its instrument, its trade's id, which side, its account, and its time."""
        for number in reversed(range(self.entries)):
            entry = _decode_accounts(self.log[number])
            for side, leg in zip(_SIDES, entry.record[:2], strict=True):
                if leg and entry.sides in (True, side):
                    yield entry.instrument, entry.trade_id, side, leg.account, entry.time

    def last_priced(
        self, instrument: int, days_ahead: int, entries: int, is_own: Callable[[Record], bool]
    ) -> PricedTrade | None:
        """The latest by time, and then by arrival, among so many first entries. It reads few pages, as a rule one.

        It passes over a member's trades with itself.
        """
        best, found = (-math.inf, -1), None
        for page in np.argsort(self._latest, kind="stable")[::-1].tolist():
            start, end = page * PAGE_RECORDS, (page + 1) * PAGE_RECORDS
            if (self._latest[page], end - 1) <= best:
                break
            heads = {n: _decode_head(self.log[n]) for n in self._reports_of(instrument, start, min(end, entries))}
            times = [(each.time, n) for n, each in heads.items() if each.time is not None]
            for place in sorted((each for each in times if each > best), reverse=True):
                trade = heads[place[1]].days_ahead == days_ahead and self._standing(place[1], place[0])
                if trade and (record := self.find(instrument, trade.id)) and not is_own(record):
                    best, found = place, trade
                    break
        return found

    def first_standing(self, instrument: int) -> PricedTrade | None:
        """With no time, so that any true price of its day takes its place."""
        numbers = self._reports_of(instrument, 0, self.entries)
        return next(filter(None, (self._standing(number, -math.inf) for number in numbers)), None)

    def _reports_of(self, instrument: int, start: int, end: int) -> list[int]:
        numbers: list[int] = (np.flatnonzero(np.asarray(self._reports)[start:end] == instrument) + start).tolist()
        return numbers

    def _standing(self, number: int, time: float) -> PricedTrade | None:
        entry = _decode(self.log[number])
        record = self.find(entry.instrument, entry.trade_id) or (None, None, ())
        for side, reported, known, leg in zip(("buy", "sell"), entry.record, record, standing(record), strict=False):
            # Once a trade has settled, another may take its id.
            if leg and entry.sides in (True, side) and reported == known:
                return PricedTrade(entry.trade_id, leg[2], time, entry.days_ahead)
        self._reports[number] = -1  # A cancel is final. Without this, many of them would cost their square.
        return None

    def _note_time(self, number: int, time: float) -> None:
        page = number // PAGE_RECORDS
        if page == len(self._latest):
            self._latest.append(time)
        elif time > self._latest[page]:
            self._latest[page] = time

    def compacted(self) -> "TradeDay":
        """Once most of its trades have settled, a day of the others alone. A few may stay for months."""
        if None in self.unsettled:
            return self
        left = np.flatnonzero(np.isin(self._settles, [date.toordinal() for date in self.unsettled if date]))
        if len(left) > _COMPACT_BELOW * len(self._settles):
            return self
        day = TradeDay()
        for entry in (_decode(self.log[number]) for number in left.tolist()):
            sides = entry.sides if day.find(entry.instrument, entry.trade_id) else True
            day.keep(entry.instrument, entry.trade_id, entry.record, FirstReport(sides, entry.time, entry.days_ahead))
        day.unsettled = self.unsettled
        return day


class TradeStore(msgspec.Struct):
    days: dict[dt.date, TradeDay] = {}
    early: dict[tuple[str, str], list[EarlyCorrection]] = {}
    """By instrument and id."""

    def find(self, date: dt.date, instrument: int, trade_id: str) -> Record | None:
        day = self.days.get(date)
        return day.find(instrument, trade_id) if day else None

    def keep(self, date: dt.date, instrument: int, trade_id: str, record: Record, report: FirstReport) -> None:
        day = self.days.get(date) or self.days.setdefault(date, TradeDay())
        day.keep(instrument, trade_id, record, report)

    def entries(self) -> dict[dt.date, int]:
        return {date: day.entries for date, day in self.days.items()}

    def claim_early(
        self, dates: tuple[dt.date, dt.date], instrument: str, trade_id: str
    ) -> tuple[StoredCorrection, ...]:
        """Takes the corrections that have been waiting for a trade. Its two `dates` differ if its clock is wrong."""
        waiting = self.early.pop((instrument, trade_id), [])
        claimed = [each for each in waiting if each.day in dates or (min(dates) < each.day and not each.dated)]
        if rest := [each for each in waiting if each not in claimed]:
            self.early[instrument, trade_id] = rest
        return tuple(each.correction for each in claimed)

    def overdue_corrections(self, calendar: Calendar) -> list[tuple[str, str]]:
        """Names, once, each trade that a correction of a closed day waits for. Drops those whose day has settled."""
        overdue, closed = [], calendar.last_close
        for key, waiting in list(self.early.items()):
            if any(each.day <= closed and not each.reported for each in waiting):
                overdue.append(key)
            for each in waiting:
                each.reported |= each.day <= closed
            waiting[:] = [each for each in waiting if not calendar.has_settled(each.day, None)]
            if not waiting:
                del self.early[key]
        return overdue

    def forget(self, calendar: Calendar) -> None:
        """Drops the trades of which every leg has settled."""
        for date, day in list(self.days.items()):
            left = [settlement for settlement in day.unsettled if not calendar.has_settled(date, settlement)]
            if not left:
                del self.days[date]
            elif left != day.unsettled:
                day.unsettled = left
                self.days[date] = day.compacted()
