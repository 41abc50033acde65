"""The compiled loop over a run of trades and prices, and the columns that it reads."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskcore.kernel.arrays import OTHERS_TRADES, PRICES
from riskcore.kernel.compiling import compiled, inlined
from riskcore.kernel.instructions import HOLD, JUDGE, PAUSE, PRICED, QUOTE
from riskcore.kernel.options import implied_volatility
from riskcore.model.book import Floats
from riskcore.state.ledger import MAX_MILLIONTHS, MAX_NET_MILLIONTHS, MILLION

TAPE_PER_EVENT = 24
NO_FUTURE = NOBODY = NEVER = -1

EVENT = np.dtype(
    # A one-sided report has NOBODY on its other side, and if it `is_second`, that side's account as `other`.
    # `earlier` is the offset of the last report with its id. A `spread` is a share of the price, or -1.
    [(name, "i8") for name in ("row", "buyer", "seller", "other", "earlier", "day", "currency")]
    + [(name, "i8") for name in ("quantity_millionths", "price_millionths")]
    + [(name, "f8") for name in ("time", "price", "spread")]
    + [("is_price", "?"), ("is_second", "?")]
    # Filled in for a trade that marks an option: its volatility or 0, and the future's mark, which may be of this run.
    + [("implies", "?"), ("future_has_moved", "?"), ("volatility", "f8"), ("future", "f8")],
    align=True,
)
INSTRUMENT = np.dtype(
    [(name, "?") for name in ("is_plain", "is_quoted", "is_told_stale", "is_told_unbalanced")]
    + [("currency", "i8")]
    # `marked_at` is the time of the day's mark, which `is_quoted` if it is from a price event.
    + [(name, "f8") for name in ("price", "marked_at", "close", "scale", "spread", "daily_move")]
    # The price event that trades have overruled, and the millionths by which buys exceed sells.
    + [("overruled_price", "f8"), ("overruled_at", "f8"), ("excess", "i8"), ("unbalanced_since", "f8")]
    # An option has the offset of its future, and a future the latest time on a mark of its options.
    + [("future", "i8"), ("options_marked_at", "f8")]
    + [(name, "f8") for name in ("sign", "strike", "years", "volatility", "interest_rate", "fixed_scale")]
    # Which of the run's events have done these, or NEVER.
    + [(name, "i8") for name in ("first_marked_by", "last_marked_by", "first_spread_by", "first_overruled_by")]
    + [(name, "i8") for name in ("unbalanced_by", "excess_changed_by")],
    align=True,
)


class Bounds(NamedTuple):
    """What the loop must know of the book and its settings, to tell an ordinary event from one at which to stop."""

    start: int
    """The offset of the first event in its stretch, which is what `earlier` counts from."""
    seq: int
    now: float
    day: int
    wake_at: float
    received: float
    max_ahead_seconds: float
    price_band: float
    precedence_seconds: float
    intraday_root: float
    imbalance_seconds: float
    unbalanced: int
    """The number of instruments in the whole book whose buys and sells differ."""
    others_unbalanced_since: float
    """The start of the oldest imbalance that is outside the run, and has no alert yet."""
    pause_after: float
    """The end of the present minute, if each minute's figures are wanted."""


@compiled
def post(
    events: NDArray[Any],
    places: NDArray[np.intp],
    instruments: NDArray[Any],
    parties: NDArray[np.int64],
    bounds: Bounds,
    part: NDArray[np.int64],
    net: NDArray[np.int64],
    tape: Floats,
) -> tuple[int, int]:
    """Moves the marks, posts to the ledger and writes the tape. Returns the events taken, and the tape's length."""
    at, now, pause_after, unbalanced, imbalance_due = 0, bounds.now, bounds.pause_after, bounds.unbalanced, -math.inf
    for count in range(len(events)):
        event, instrument = events[count], instruments[places[count]]
        now = max(now, event.time)
        if now >= imbalance_due:
            imbalance_due = _imbalance_due(instruments, bounds)
        if (
            not instrument.is_plain
            or event.day != bounds.day
            or now >= min(bounds.wake_at, imbalance_due)
            or event.time - bounds.received > bounds.max_ahead_seconds
            or not (event.is_price or _can_be_posted(event, instrument, part, net))
            or not (event.is_price or _pair_up(events, count, parties, bounds.start))
        ):
            return count, at
        excess = event.quantity_millionths * (int(event.buyer != NOBODY) - int(event.seller != NOBODY))
        if excess and (instrument.is_told_unbalanced or now + bounds.imbalance_seconds <= now):
            return count, at

        begun = at
        if now > pause_after:
            at = _write(tape, at, (PAUSE,))
        at = _mark(event, count, instrument, instruments, parties, bounds, tape, at)
        if at < 0:
            return count, begun
        if now > pause_after:
            pause_after = 60.0 * math.ceil(now / 60)
        if not event.is_price:
            at = _hold(event, part, net, tape, at)
        if excess:
            if not instrument.excess:
                instrument.unbalanced_since, instrument.unbalanced_by = now, count
                unbalanced, imbalance_due = unbalanced + 1, min(imbalance_due, now + bounds.imbalance_seconds)
            instrument.excess, instrument.excess_changed_by = instrument.excess + excess, count
            unbalanced -= not instrument.excess
        cause = PRICES if event.is_price else OTHERS_TRADES
        at = _write(tape, at, (JUDGE, float(bounds.seq + count + 1), now, float(cause), 0.0 if unbalanced else 1.0))
    return len(events), at


@inlined
def _imbalance_due(instruments: NDArray[Any], bounds: Bounds) -> float:
    since = bounds.others_unbalanced_since
    for place in range(len(instruments)):
        if instruments[place].excess and not instruments[place].is_told_unbalanced:
            since = min(since, instruments[place].unbalanced_since)
    return since + bounds.imbalance_seconds


@inlined
def _can_be_posted(trade: Any, instrument: Any, part: NDArray[np.int64], net: NDArray[np.int64]) -> bool:
    most = trade.quantity_millionths * max(trade.price, 1.0)
    return bool(
        (trade.currency == 0 or trade.currency == instrument.currency)
        and _largest(part, trade) + most < 0.99 * MAX_MILLIONTHS
        and max(_largest(net, trade), abs(instrument.excess)) + most < 0.99 * MAX_NET_MILLIONTHS
    )


@inlined
def _pair_up(events: NDArray[Any], count: int, parties: NDArray[np.int64], start: int) -> bool:
    """Returns whether a report is the first of its trade, or the missing side of one between two parties."""
    report = events[count]
    if report.earlier >= start:
        first = events[report.earlier - start]
        is_buy, is_sell = report.seller == NOBODY, report.buyer == NOBODY
        if first.is_second or not ((is_buy and first.buyer == NOBODY) or (is_sell and first.seller == NOBODY)):
            return False
        report.is_second, report.other = True, max(first.buyer, first.seller)
    return not report.is_second or parties[report.other] != parties[max(report.buyer, report.seller)]


@inlined
def _mark(
    event: Any,
    count: int,
    instrument: Any,
    instruments: NDArray[Any],
    parties: NDArray[np.int64],
    bounds: Bounds,
    tape: Floats,
    at: int,
) -> int:
    """Takes an event's price as the mark, as `Marks.observe` does, and writes the quote on the tape.

    Returns the tape's length. If the event must be handled alone, it changes nothing and returns -1.
    """
    price, overrules = event.price, instrument.is_quoted and not event.is_price
    is_late = event.time < instrument.marked_at + (bounds.precedence_seconds if overrules else 0.0)
    if event.is_price:
        if is_late or instrument.is_told_stale or instrument.future != NO_FUTURE:
            return -1
    elif is_late or (min(event.buyer, event.seller) != NOBODY and parties[event.buyer] == parties[event.seller]):
        return at

    overrules = overrules and instrument.marked_at >= instrument.overruled_at
    overruled_price = instrument.price if overrules else instrument.overruled_price
    if instrument.future != NO_FUTURE:
        if not _imply(event, instrument, instruments[instrument.future]):
            return -1
        if event.volatility and event.volatility != instrument.volatility:
            instrument.volatility = event.volatility
            quote = (event.volatility, instrument.scale, 0.0, 0.0, instrument.spread)
            at = _write(tape, at, (QUOTE, float(event.row), *quote, PRICED))
    else:
        may_be_stale = overruled_price > 0 and not (event.is_price or instrument.is_told_stale)
        if may_be_stale and abs(price - overruled_price) > 0.999999 * instrument.daily_move * overruled_price:
            return -1
        is_far = abs(price - instrument.price) > bounds.price_band * instrument.price
        if price != instrument.price and (is_far or event.time <= instrument.options_marked_at):
            return -1
        has_spread = event.spread >= 0
        if has_spread:
            instrument.spread = event.spread
            instrument.first_spread_by = count if instrument.first_spread_by == NEVER else instrument.first_spread_by
        if price != instrument.price or has_spread:
            change = math.log(price / instrument.close) * bounds.intraday_root if instrument.close else 0.0
            at = _write(tape, at, (QUOTE, float(event.row), price, instrument.scale, price, change, instrument.spread))
            at = at if event.is_price else _write(tape, at, (PRICED,))

    if overrules:
        instrument.overruled_price, instrument.overruled_at = instrument.price, instrument.marked_at
        instrument.first_overruled_by = (
            count if instrument.first_overruled_by == NEVER else instrument.first_overruled_by
        )
    instrument.price, instrument.marked_at, instrument.is_quoted = price, event.time, event.is_price
    instrument.first_marked_by = count if instrument.first_marked_by == NEVER else instrument.first_marked_by
    instrument.last_marked_by = count
    return at


@inlined
def _imply(trade: Any, option: Any, future: Any) -> bool:
    """Notes the volatility that a trade in an option implies, and returns whether the run can take the trade.

    It cannot if the trade would bring back an earlier volatility, by repeating the mark and implying none.
    """
    terms = (option.strike, option.years, trade.price, option.interest_rate, option.fixed_scale)
    volatility = implied_volatility(option.sign, future.price, *terms)
    if not volatility and (trade.time, trade.price) == (option.marked_at, option.price):
        return False
    trade.implies, trade.volatility = True, volatility
    trade.future, trade.future_has_moved = future.price, future.first_marked_by != NEVER
    future.options_marked_at = max(future.options_marked_at, trade.time)
    return True


@inlined
def _hold(trade: Any, part: NDArray[np.int64], net: NDArray[np.int64], tape: Floats, at: int) -> int:
    row, (shares, fraction), price = trade.row, divmod(trade.quantity_millionths, MILLION), trade.price_millionths
    whole, remainder = divmod(fraction * (price % MILLION), MILLION)
    cost = shares * price + fraction * (price // MILLION) + whole  # No product overflows.
    for account, sign in ((trade.buyer, 1), (trade.seller, -1)):
        if account != NOBODY:
            for grid in (part, net):
                carry, grid[row, account, 2] = divmod(grid[row, account, 2] + sign * remainder, MILLION)
                grid[row, account, 0] += sign * trade.quantity_millionths
                grid[row, account, 1] += sign * cost + carry
            held, spent = net[row, account, 0], net[row, account, 1] + net[row, account, 2] / MILLION
            at = _write(tape, at, (HOLD, float(row), float(account), held / MILLION, spent / MILLION))
    return at


@inlined
def _largest(grid: NDArray[np.int64], trade: Any) -> Any:
    """Returns the largest size of the quantities and costs in the grid that a trade changes, in millionths."""
    largest = 0
    for account in (trade.buyer, trade.seller):
        if account != NOBODY:
            largest = max(largest, abs(grid[trade.row, account, 0]), abs(grid[trade.row, account, 1]))
    return largest


@inlined
def _write(tape: Floats, at: int, instruction: tuple[float, ...]) -> int:
    for offset, number in enumerate(instruction):
        tape[at + offset] = number
    return at + len(instruction)
