"""Many trades at once, with no Python for each.

This is a short cut through `on_trade`, and leaves the same bits behind. It takes only an ordinary trade: a new one with
both sides, between known accounts, in whole shares, that raises no alert but through the kernel. At any other it stops.
"""

import datetime as dt
import math
from collections.abc import Generator, Iterator, Sequence
from itertools import groupby, islice, repeat
from operator import attrgetter, eq, mod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskcore.engine.editor import Editor
from riskcore.engine.handlers.runs.instruments import Instruments
from riskcore.engine.handlers.runs.posting import TAPE_PER_TRADE, TRADE, Bounds, post
from riskcore.engine.handlers.trades import MAX_DAYS_DATED_AHEAD
from riskcore.events import Event, Trade, Unreadable
from riskcore.model.book import Floats
from riskcore.state import volatility
from riskcore.state.implied import Implication
from riskcore.state.ledger import TICK, TICKS
from riskcore.state.marks import Mark
from riskcore.state.names import account_key
from riskcore.state.register import key_hashes

SHORTEST = 16
"""Fewer trades are quicker one by one."""
LONGEST = 2_048
_MAX_PRICE = 1e9  # Below this, a price's float tells its ticks.

_SHARED = attrgetter("trade_date", "settlement_date", "currency")


def steps(editor: Editor, events: Sequence[Event | Unreadable]) -> Iterator[int | Floats]:
    """Enters each run of ordinary trades in the state and yields its tape. Yields the index of every other event."""
    at = 0
    for start, trades in _runs(events):
        yield from range(at, start)
        yield from _Run(editor, trades).steps(start)
        at = start + len(trades)
    yield from range(at, len(events))


def _runs(events: Sequence[Any]) -> Iterator[tuple[int, list[Trade]]]:
    """Those that are worth a try, each with the index of its first trade."""
    start = 0
    for kind, of_a_kind in groupby(events, type):
        for _, alike in groupby(of_a_kind, _SHARED if kind is Trade else type):
            while run := list(islice(alike, LONGEST)):
                if kind is Trade and len(run) >= SHORTEST and any(map(attrgetter("buyer"), run)):
                    yield start, run
                start += len(run)


class _Run:
    """Trades with the same dates and currency, as columns."""

    def __init__(self, editor: Editor, trades: list[Trade]) -> None:
        def column(name: str) -> list[Any]:
            return list(map(attrgetter(name), trades))

        def accounts(side: str) -> list[int]:
            keys, named = column(side), column(f"{side}_account")
            return list(map(state.accounts.numbers.get, map(account_key, keys, named) if any(named) else keys, unknown))

        state, unknown = editor.state, repeat(-1)
        self._editor, self._first = editor, trades[0]
        self._ids, self._quantities, self._prices = column("id"), column("quantity"), column("price")
        self._rows = list(map(state.market.instruments.numbers.get, column("instrument"), unknown))
        self._buyers, self._sellers = accounts("buyer"), accounts("seller")
        self._hashes = key_hashes(self._rows, self._ids)

        table = self._table = np.zeros(len(trades), TRADE)
        table["row"], table["buyer"], table["seller"] = self._rows, self._buyers, self._sellers
        table["time"], table["day"] = editor.clock.zone.locate_all(column("time"))
        table["quantity"], table["price"] = list(map(float, self._quantities)), list(map(float, self._prices))
        table["is_own"] = table["buyer"] == table["seller"]
        if editor.heads or len(state.accounts.listed) > len(state.members.listed):
            sides = column("buyer"), column("seller")
            table["is_own"] = list(map(eq, *(map(editor.heads.get, each, each) for each in sides)))

        odd = np.ones(len(trades), bool)
        odd[np.unique(self._hashes, return_index=True)[1]] = False
        odd |= (table["row"] < 0) | (table["buyer"] < 0) | (table["seller"] < 0)
        odd |= (table["price"] <= 0) | (table["price"] >= _MAX_PRICE)
        for numbers, step in ((self._quantities, TICK * TICKS), (self._prices, TICK)):
            if any(remainders := list(map(mod, numbers, repeat(step)))):
                odd |= list(map(bool, remainders))
        self._odd: list[int] = np.flatnonzero(odd).tolist()

    def steps(self, first: int) -> Iterator[int | Floats]:
        at, pause, length = 0, 1, len(self._table)
        for end in (*self._odd, length):
            while end - at >= SHORTEST:
                taken = yield from self._take(at, end)
                # Trying costs as much as many trades do, so each try that fails soon doubles the wait for the next.
                pause = 1 if taken >= SHORTEST else 2 * pause
                stopped, at = at + taken, min(at + taken + pause, end)
                yield from range(first + stopped, first + at)
            yield from range(first + at, first + (at := min(end + 1, length)))

    def _take(self, start: int, end: int) -> Generator[Floats, None, int]:
        """Enters trades from `start` on for as long as they are ordinary. Returns how many that was."""
        editor, state, settlement = self._editor, self._editor.state, self._first.settlement_date
        day = dt.date.fromordinal(self._table["day"][start])
        date = self._first.trade_date or day
        part, known = state.ledger.parts.get((date, settlement)), state.register.days.get(date)
        # An earlier trade of this day has opened all these, and has passed the checks on the dates.
        if not (part and part.grid.size and known and day in state.market.marks.days):
            return 0
        is_today = day in state.calendar.open_days and 0 <= (date - day).days <= MAX_DAYS_DATED_AHEAD
        if state.policy.awaits_positions or not is_today:
            return 0

        trades = self._table[start : start + known.log.count_new(self._hashes[start:end])]
        if early := state.register.early:
            keys = zip(map(state.market.instruments.listed.__getitem__, trades["row"]), self._ids[start:], strict=False)
            trades = trades[: [*map(early.__contains__, keys), True].index(True)]
        rows, places = np.unique(trades["row"], return_inverse=True)
        instruments = Instruments(state, day, date, self._first.currency).table(rows.tolist())
        tape, given = np.empty(TAPE_PER_TRADE * len(trades)), state.settings
        received, ahead = editor.clock.received, min(given.max_future_seconds, given.max_clock_skew_seconds)
        limits = float(ahead), float(given.price_band), math.sqrt(given.intraday_weight)
        when = state.calendar.now, day.toordinal(), state.wake_at, received
        bounds = Bounds(state.seq, *when, *limits, not state.unbalanced, editor.clock.pause_after)
        taken, written = post(trades, places, instruments, bounds, part.grid, state.ledger.net.grid, tape)
        if not taken:
            return 0

        run = slice(start, start + taken)
        terms = (self._quantities[run], self._prices[run], repeat(settlement))
        buys, sells = zip(self._buyers[run], *terms, strict=False), zip(self._sellers[run], *terms, strict=False)
        records, times = zip(buys, sells, repeat(())), trades["time"][:taken].tolist()
        known.keep_new(
            self._hashes[run], self._rows[run], self._ids[run], records, settlement, times, (date - day).days
        )
        if state.market.contracts:
            self._keep_volatilities(trades[:taken])
        self._keep_marks(trades, self._ids[run], instruments, day, date)
        state.seq, state.trades = state.seq + taken, state.trades + taken
        state.calendar.stamp(latest := max(times))
        state.arrivals.believe(latest, received)
        yield tape[:written]
        return taken

    def _keep_volatilities(self, trades: NDArray[Any]) -> None:
        """Before the marks, so that a future's is still the one that it had when the run began."""
        market = self._editor.state.market
        columns = trades[trades["implies"]][["row", "time", "price", "volatility", "future", "future_has_moved"]]
        at_close: dict[str, bool] = {}
        for row, time, price, implied, future, has_moved in columns.tolist():
            contract = market.contracts[market.instruments.listed[row]]
            if (name := contract.terms.underlying or "") not in at_close:
                place = market.instruments.numbers[name]
                at_close[name] = market.marks.current[place] == market.marks.closes[place]
            is_close = at_close[name] and not has_moved
            tried = Implication(market.closed_on, implied or None, price, future, False, is_close, time)
            volatility.keep(market, contract, tried)

    def _keep_marks(
        self, trades: NDArray[Any], ids: list[str], instruments: NDArray[Any], day: dt.date, date: dt.date
    ) -> None:
        marks = self._editor.state.market.marks
        last = instruments["last_marked_by"][np.argsort(instruments["first_marked_by"])]
        last = last[last >= 0]
        for at, (row, time, price) in zip(last.tolist(), trades[last][["row", "time", "price"]].tolist(), strict=True):
            marks.days[day][row] = marks.current[row] = Mark(price, day, time, False, (date, ids[at]))
