"""The compiled loop over a run of trades, and the columns that it reads."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskcore.kernel.arrays import OTHERS_TRADES
from riskcore.kernel.compiling import compiled, inlined
from riskcore.kernel.loops import HOLD, JUDGE, PAUSE, PRICED, QUOTE
from riskcore.kernel.options import implied_volatility
from riskcore.model.book import Floats
from riskcore.state.ledger import MAX_NET_TICKS, MAX_TICKS, TICKS

TAPE_PER_TRADE = 24
NO_FUTURE = -1

TRADE = np.dtype(
    [(name, "i8") for name in ("row", "buyer", "seller", "day")]
    + [(name, "f8") for name in ("time", "quantity", "price")]
    + [("is_own", "?")]
    # Filled in for a trade that marks an option: its volatility or 0, and the future's mark, which may be of this run.
    + [("implies", "?"), ("future_has_moved", "?"), ("volatility", "f8"), ("future", "f8")],
    align=True,
)
INSTRUMENT = np.dtype(
    [("is_plain", "?")]
    # A trade sets the mark if it is no older than `since`. Outside `lowest` to `highest`, that is not all it does.
    + [(name, "f8") for name in ("price", "since", "lowest", "highest", "close", "scale", "spread")]
    # An option has the place of its future, and a future the latest time on a mark of its options.
    + [("future", "i8"), ("options_marked_at", "f8")]
    + [(name, "f8") for name in ("sign", "strike", "years", "volatility", "interest_rate", "fixed_scale")]
    + [("first_marked_by", "i8"), ("last_marked_by", "i8")],
    align=True,
)


class Bounds(NamedTuple):
    seq: int
    now: float
    day: int
    wake_at: float
    received: float
    max_ahead_seconds: float
    price_band: float
    intraday_root: float
    is_balanced: bool
    pause_after: float
    """The end of the present minute, if each minute's figures are wanted."""


@compiled
def post(
    trades: NDArray[Any],
    places: NDArray[np.intp],
    instruments: NDArray[Any],
    bounds: Bounds,
    part: NDArray[np.int64],
    net: NDArray[np.int64],
    tape: Floats,
) -> tuple[int, int]:
    """Moves the marks, posts to the ledger and writes the tape. Returns the trades taken, and the tape's length."""
    at, now, pause_after = 0, bounds.now, bounds.pause_after
    for count in range(len(trades)):
        trade, instrument = trades[count], instruments[places[count]]
        row, price, time = trade.row, trade.price, trade.time
        now, marks = max(now, time), time >= instrument.since and not trade.is_own
        most = trade.quantity * max(price, 1.0) * TICKS
        if (
            not instrument.is_plain
            or trade.day != bounds.day
            or now >= bounds.wake_at
            or time - bounds.received > bounds.max_ahead_seconds
            or (marks and not instrument.lowest < price < instrument.highest)
            or _largest(part, trade) + most > 0.99 * MAX_TICKS
            or _largest(net, trade) + most > 0.99 * MAX_NET_TICKS
        ):
            return count, at

        begun = at
        if now > pause_after:
            at, pause_after = _write(tape, at, (PAUSE,)), 60.0 * math.ceil(now / 60)
        if marks and instrument.future != NO_FUTURE:
            if not _imply(trade, instrument, instruments[instrument.future]):
                return count, begun
            if trade.volatility and trade.volatility != instrument.volatility:
                instrument.volatility = trade.volatility
                quote = (trade.volatility, instrument.scale, 0.0, 0.0, instrument.spread)
                at = _write(tape, at, (QUOTE, float(row), *quote, PRICED))
        elif marks and price != instrument.price:
            if (
                abs(price - instrument.price) > bounds.price_band * instrument.price
                or time <= instrument.options_marked_at
            ):
                return count, begun
            change = math.log(price / instrument.close) * bounds.intraday_root if instrument.close else 0.0
            at = _write(
                tape, at, (QUOTE, float(row), price, instrument.scale, price, change, instrument.spread, PRICED)
            )
        if marks:
            instrument.price, instrument.since, instrument.last_marked_by = price, time, count
            if instrument.first_marked_by < 0:
                instrument.first_marked_by = count

        for account, shares in ((trade.buyer, int(trade.quantity)), (trade.seller, -int(trade.quantity))):
            for grid in (part, net):
                grid[row, account, 0] += shares * TICKS
                grid[row, account, 1] += shares * round(price * TICKS)
            quantity, cost = net[row, account, 0] / TICKS, net[row, account, 1] / TICKS
            at = _write(tape, at, (HOLD, float(row), float(account), quantity, cost))
        at = _write(
            tape, at, (JUDGE, float(bounds.seq + count + 1), now, float(OTHERS_TRADES), 1.0 * bounds.is_balanced)
        )
    return len(trades), at


@inlined
def _imply(trade: Any, option: Any, future: Any) -> bool:
    """Says no if the trade would bring back an earlier volatility: it repeats the mark, and now implies none."""
    terms = (option.strike, option.years, trade.price, option.interest_rate, option.fixed_scale)
    volatility = implied_volatility(option.sign, future.price, *terms)
    if not volatility and (trade.time, trade.price) == (option.since, option.price):
        return False
    trade.implies, trade.volatility = True, volatility
    trade.future, trade.future_has_moved = future.price, future.first_marked_by >= 0
    future.options_marked_at = max(future.options_marked_at, trade.time)
    return True


@inlined
def _largest(grid: NDArray[np.int64], trade: Any) -> Any:
    """Of the ticks that a trade changes."""
    row, buyer, seller = trade.row, trade.buyer, trade.seller
    held = max(abs(grid[row, buyer, 0]), abs(grid[row, seller, 0]))
    return max(held, abs(grid[row, buyer, 1]), abs(grid[row, seller, 1]))


@inlined
def _write(tape: Floats, at: int, instruction: tuple[float, ...]) -> int:
    for offset, number in enumerate(instruction):
        tape[at + offset] = number
    return at + len(instruction)
