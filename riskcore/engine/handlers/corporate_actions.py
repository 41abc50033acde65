"""Splits and dividends. Neither is a loss, or a return."""

import datetime as dt
import math
from collections.abc import Sequence

import msgspec

from riskcore.engine.context import HandlerContext
from riskcore.events import Dividend, Instrument, Split
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.contract import Contract

MAX_DIVIDENDS = 2_000
_MAX_UNITS_PER_SHARE = 10**30


def on_split(context: HandlerContext, split: Split) -> None:
    """From here on the book counts in new shares, and converts whatever is dated before the split."""
    state, market = context.state, context.state.market
    earlier = known.splits if (known := market.contracts.get(split.instrument)) else []
    _check(context, split, earlier, "split")
    if math.prod(max(each.new, each.old) for each in (*earlier, split)) > _MAX_UNITS_PER_SHARE:
        raise Refusal(RejectReason.TOO_LARGE, f"{split.instrument} has been split too often")
    market.contract(split.instrument).splits.append(split)
    if (row := market.instruments.numbers.get(split.instrument)) is None:
        return
    state.ledger.restate(row, lambda due, held: (held[0] * (split.new if due[0] < split.date else split.old), held[1]))
    market.marks.rescale(row, split.date, split.old / split.new)
    context.changes.excesses[row] = state.ledger.excess(row)
    state.backtest.split(row, split.new / split.old)
    if state.last_close and row < len(state.last_close.unit_exposures):
        quantities, exposures = state.last_close.quantities.copy(), state.last_close.unit_exposures.copy()
        quantities[row] *= split.new / split.old
        exposures[row] *= split.old / split.new
        state.last_close = msgspec.structs.replace(state.last_close, quantities=quantities, unit_exposures=exposures)
    context.changes.everything = True


def on_dividend(context: HandlerContext, dividend: Dividend) -> None:
    """It may come long before its ex-date, and takes effect when the book's time reaches that."""
    market, name = context.state.market, dividend.instrument
    known = market.contracts.get(name) or Contract(Instrument(instrument=name))
    _check(context, dividend, known.dividends, "dividend")
    if len(known.dividends) >= MAX_DIVIDENDS:
        raise Refusal(RejectReason.TOO_LARGE, f"{name} has had {MAX_DIVIDENDS} dividends already")
    if (row := market.instruments.numbers.get(name)) is not None:
        before = market.marks.latest(row, dividend.date - dt.timedelta(days=1))
        price = known.price_on(before, dividend.date) / known.adjusted(1.0, dividend.date)
        if before.exists and dividend.amount >= price:
            detail = f"a dividend of {dividend.amount} is not less than the price of {name}, which is {price:g}"
            raise Refusal(RejectReason.INVALID, detail)
        context.changes.everything = True
    market.contract(name).dividends.append(dividend)
    market.next_ex = min(market.next_ex, context.clock.zone.start_of(dividend.date))


def _check(context: HandlerContext, action: Split | Dividend, earlier: Sequence[Split | Dividend], what: str) -> None:
    market, last_close, name = context.state.market, context.state.calendar.last_close, action.instrument
    if action in earlier:
        raise Refusal(RejectReason.DUPLICATE, f"{name} has had this {what} already")
    if any(other.date == action.date for other in earlier):
        raise Refusal(RejectReason.CONFLICTING_DUPLICATE, f"{name} has another {what} on {action.date}")
    if action.date <= last_close:
        detail = f"the book has closed up to {last_close}, and taken the {what} as a fall in price"
        raise Refusal(RejectReason.OUTDATED, detail)
    if name in market.retired or (name in market.contracts and market.contracts[name].terms.kind != "stock"):
        raise Refusal(RejectReason.INVALID, f"{name} is no stock")
    context.check_instrument_room(market.contracts, [name])
