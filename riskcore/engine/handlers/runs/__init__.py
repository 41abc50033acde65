"""Handles runs of trades and prices a column at a time, with no Python for each event.

This is a short cut through `on_trade` and `on_price`, and leaves the same bits behind. It takes only an ordinary event:
one between known accounts in a known instrument, which can raise only a call or a crowding alert. It stops at any
other.
"""

import datetime as dt
import math
import re
from collections.abc import Generator, Iterator, Sequence
from itertools import compress, pairwise, repeat
from operator import ne
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.runs.columns import Columns
from riskcore.engine.handlers.runs.instruments import Instruments
from riskcore.engine.handlers.runs.posting import NOBODY, TAPE_PER_EVENT, Bounds, post
from riskcore.engine.handlers.trades import MAX_DAYS_DATED_AHEAD
from riskcore.events import Event, Price, Trade, Unreadable
from riskcore.model.book import Floats
from riskcore.state import volatility
from riskcore.state.implied import Implication
from riskcore.state.trade_records import Leg
from riskcore.state.trade_store import TradeDay

SHORTEST = 16
"""The fewest events that make a run. Fewer are quicker one by one."""
LONGEST = 2_048
_COLUMNS_PER_SINGLE, _SINGLES_PER_START = 8, 8
"""What it costs to make columns, in units of the time that one event takes alone.

A start costs `_SINGLES_PER_START` units, and each `_COLUMNS_PER_SINGLE` events cost one more.
"""

_KINDS: dict[type, int] = {Price: 0, Trade: 1}
_STRETCH = re.compile(b"[\0\1]{1,%d}" % LONGEST)
_SIDES = np.array(["sell", "buy", True], object)


def steps(context: HandlerContext, events: Sequence[Event | Unreadable]) -> Iterator[int | Floats]:
    """Enters each run of ordinary events in the state and yields its tape. Yields the index of every other event."""
    at = 0
    for start, end, is_trade in _runs(events) if len(events) >= SHORTEST else ():
        while end - start >= SHORTEST and 1 in is_trade:
            yield from range(at, start)
            done = yield from _EventRun(context, events[start:end], is_trade).steps(start)
            at, start, is_trade = start + done, start + done, is_trade[done:]
    yield from range(at, len(events))


def _runs(events: Sequence[Any]) -> Iterator[tuple[int, int, bytes]]:
    """Yields each stretch of trades and prices in which all trades have the same dates.

    A stretch is its start, its end, and a byte for each event, which is 1 for a trade and 0 for a price.
    """
    kinds = bytes(map(_KINDS.get, map(type, events), repeat(len(_KINDS))))
    for stretch in _STRETCH.finditer(kinds):
        (start, end), is_trade = stretch.span(), stretch[0]
        trades = list(compress(events[start:end], is_trade))
        cuts: set[int] = set()
        for dates in ([each.trade_date for each in trades], [each.settlement_date for each in trades]):
            if dates and dates.count(dates[0]) < len(dates):
                cuts.update(compress(list(compress(range(start, end), is_trade))[1:], map(ne, dates, dates[1:])))
        yield from ((first, last, kinds[first:last]) for first, last in pairwise([start, *sorted(cuts), end]))


class _EventRun:
    """One stretch of trades and prices, in columns."""

    def __init__(self, context: HandlerContext, events: Sequence[Any], is_trade: bytes) -> None:
        self._context, self._columns = context, Columns(context, events, is_trade)
        self._trade_date, self._settlement = self._columns.trades[0].trade_date, self._columns.trades[0].settlement_date

    def steps(self, first: int) -> Generator[int | Floats, None, int]:
        """Yields tapes and indexes as the module's `steps` does, from `first` on. Returns how many events it took.

        It ends early if the book has gained names, and it pays to make the columns of the remaining events again.
        """
        at, pause, length, names = 0, 1, len(self._columns.table), self._count_names()
        for odd, end in enumerate((*np.flatnonzero(self._columns.is_odd).tolist(), length)):
            if odd > _SINGLES_PER_START + (length - at) // _COLUMNS_PER_SINGLE and self._count_names() > names:
                break
            while end - at >= SHORTEST:
                taken = yield from self._take(at, end)
                # Trying costs as much as many events do, so each try that fails soon doubles the wait for the next.
                pause = 1 if taken >= SHORTEST else 2 * pause
                stopped, at = at + taken, min(at + taken + pause, end)
                yield from range(first + stopped, first + at)
            yield from range(first + at, first + (at := min(end + 1, length)))
        return at

    def _count_names(self) -> int:
        return len(self._context.state.accounts.listed) + len(self._context.state.market.instruments.listed)

    def _take(self, start: int, end: int) -> Generator[Floats, None, int]:
        """Enters events from `start` on for as long as they are ordinary. Returns how many that was."""
        context, state, columns = self._context, self._context.state, self._columns
        day = dt.date.fromordinal(columns.table["day"][start])
        date = self._trade_date or day
        part, known = state.ledger.parts.get((date, self._settlement)), state.trade_store.days.get(date)
        # An earlier trade of this day has opened all these, and has passed the checks on the dates.
        if not (part and part.grid.size and known and day in state.market.marks.days):
            return 0
        is_today = day in state.calendar.open_days and 0 <= (date - day).days <= MAX_DAYS_DATED_AHEAD
        if state.policy.awaits_positions or not is_today:
            return 0

        end, first_legs = self._look_up(known, start, end)
        if not len(events := columns.table[start:end]):
            return 0
        is_there = np.zeros(len(state.market.instruments.listed), bool)
        is_there[events["row"]] = True
        instruments = Instruments(state, day, date, np.flatnonzero(is_there).tolist(), columns.currencies)
        instruments.expect_prices(bool(events["is_price"].any()))
        places, tape = (is_there.cumsum() - 1)[events["row"]], np.empty(TAPE_PER_EVENT * len(events))
        bounds, grids = self._bounds(start, day, instruments), (part.grid, state.ledger.net.grid)
        taken, written = post(events, places, instruments.table, context.parties(), bounds, *grids, tape)
        if not taken:
            return 0

        self._keep_trades(known, start, start + taken, first_legs, (date - day).days)
        if state.market.contracts:
            self._keep_volatilities(events[:taken])
        state.seq += taken
        state.calendar.note_market_time(latest := float(events["time"][:taken].max()))
        state.arrivals.note_own_time(latest, context.clock.received)
        instruments.keep(lambda count: columns.ids[columns.before[start + count]])
        yield tape[:written]
        return taken

    def _bounds(self, start: int, day: dt.date, instruments: Instruments) -> Bounds:
        state, clock, given = self._context.state, self._context.clock, self._context.state.settings
        return Bounds(
            start=start,
            seq=state.seq,
            now=state.calendar.now,
            day=day.toordinal(),
            wake_at=state.wake_at,
            received=clock.received,
            max_ahead_seconds=float(min(given.max_future_seconds, given.max_clock_skew_seconds)),
            price_band=float(given.price_band),
            precedence_seconds=float(given.price_precedence_seconds),
            intraday_root=math.sqrt(given.intraday_weight),
            imbalance_seconds=float(given.imbalance_seconds),
            unbalanced=len(state.unbalanced),
            others_unbalanced_since=instruments.others_unbalanced_since(),
            pause_after=clock.pause_after,
        )

    def _look_up(self, known: TradeDay, start: int, end: int) -> tuple[int, dict[int, Leg]]:
        """Returns how far the trade store lets the run go, and the stored leg of each report's other side, if any."""
        columns, state, legs = self._columns, self._context.state, dict[int, Leg]()
        table, first, last = columns.table, columns.before[start], columns.before[end]
        table["is_second"][start:end] = False
        if early := state.trade_store.early:
            names = map(state.market.instruments.listed.__getitem__, columns.rows[first:last])
            keys = zip(names, columns.ids[first:last], strict=True)
            last = first + [*map(early.__contains__, keys), True].index(True)
        for number in (first + np.flatnonzero(known.log.may_have(columns.hashes[first:last]))).tolist():
            buy, sell, corrections = known.find(columns.rows[number], columns.ids[number]) or (None, None, ())
            leg, missing = (buy, "sell") if buy else (sell, "buy")
            if (
                not leg
                or (buy and sell)
                or corrections
                or (columns.trades[number].side, leg[3]) != (missing, self._settlement)
            ):
                last = number
                break
            legs[number] = leg
        places = columns.places[list(legs)]
        table["is_second"][places], table["other"][places] = True, [leg[0] for leg in legs.values()]
        return end if last == columns.before[end] else int(columns.places[last]), legs

    def _keep_trades(self, known: TradeDay, start: int, end: int, first_legs: dict[int, Leg], days_ahead: int) -> None:
        """Enters the trades among the events from `start` to `end` in the trade store."""
        columns, run = self._columns, slice(self._columns.before[start], self._columns.before[end])
        places, table = columns.places[run], columns.table
        buyers, sellers, count = table["buyer"][places], table["seller"][places], len(places)
        has_buyer, has_seller = buyers != NOBODY, sellers != NOBODY

        def legs_of(accounts: NDArray[np.int64]) -> Iterator[Any]:
            return zip(accounts.tolist(), columns.quantities[run], columns.prices[run], repeat(self._settlement))

        both: Sequence[Iterator[Leg | None]] = legs_of(buyers), legs_of(sellers)
        if not (is_whole := has_buyer & has_seller).all():
            # Each side of each entry is picked from one list: own legs, sellers', those of earlier runs, and none.
            legs = [*legs_of(np.where(has_buyer, buyers, sellers)), *(legs_of(sellers) if is_whole.any() else ())]
            own, earlier = np.arange(count), table["earlier"][places]
            other = np.where(earlier >= start, np.searchsorted(places, earlier), -1)
            known_at = [number - run.start for number in first_legs if number < run.stop]
            other[known_at] = np.arange(len(legs), len(legs) + len(known_at))
            picks = np.where(has_buyer, own, other), np.where(is_whole, own + count, np.where(has_seller, own, other))
            both = [map([*legs, *first_legs.values(), None].__getitem__, each.tolist()) for each in picks]
        sides, times = _SIDES[has_buyer.astype(int) + is_whole].tolist(), table["time"][places].tolist()
        keys = columns.hashes[run], columns.rows[run], columns.ids[run]
        known.keep_many(*keys, sides, zip(both[0], both[1], repeat(())), self._settlement, times, days_ahead)
        self._context.state.trades += count

    def _keep_volatilities(self, trades: NDArray[Any]) -> None:
        """Stores the volatilities that the run's trades in options have implied.

        It must be called before the marks are stored, while each future still has its mark from before the run.
        """
        market = self._context.state.market
        columns = trades[trades["implies"]][["row", "time", "price", "volatility", "future", "future_has_moved"]]
        at_close: dict[str, bool] = {}
        for row, time, price, implied, future, has_moved in columns.tolist():
            contract = market.contracts[market.instruments.listed[row]]
            if (name := contract.terms.underlying or "") not in at_close:
                place = market.instruments.numbers[name]
                at_close[name] = market.marks.current[place] == market.marks.closes[place]
            is_close = at_close[name] and not has_moved
            tried = Implication(market.closed_on, implied or None, price, future, False, is_close, time)
            volatility.record_attempt(market, contract, tried)
