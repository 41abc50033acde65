"""The handlers of splits and dividends. Both change a share's price, but neither counts as a loss or as a return."""

import datetime as dt
import math
from collections.abc import Sequence

from msgspec.structs import replace

from riskcore.engine.context import HandlerContext
from riskcore.events import Dividend, Instrument, Split
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State
from riskcore.state.contract import Contract
from riskcore.state.ledger import Due, Holding

MAX_DIVIDENDS = 2_000
_MAX_UNITS_PER_SHARE = 10**30


def on_split(context: HandlerContext, split: Split) -> None:
    """Has the book count in new shares from here on, and converts whatever is dated before the split."""
    state = context.state
    market = state.market
    known = market.contracts.get(split.instrument)
    earlier = known.splits if known else []
    _check_action(context, split, earlier, "split")
    if math.prod(max(other.new, other.old) for other in (*earlier, split)) > _MAX_UNITS_PER_SHARE:
        raise Refusal(RejectReason.TOO_LARGE, f"{split.instrument} has been split too often")

    market.contract(split.instrument).splits.append(split)
    row = market.instruments.numbers.get(split.instrument)
    if row is None:
        return

    def in_new_units(due: Due, holding: Holding) -> Holding:
        """The ledger counts in units that every split divides evenly. See `Contract.units`."""
        trade_date, _ = due
        quantity, cost = holding
        return quantity * (split.new if trade_date < split.date else split.old), cost

    state.ledger.restate(row, in_new_units)
    market.marks.rescale(row, split.date, split.old / split.new)
    state.backtest.split(row, split.new / split.old)
    _split_last_close(state, row, split)
    context.changes.excesses[row] = state.ledger.excess(row)
    context.changes.everything = True


def _split_last_close(state: State, row: int, split: Split) -> None:
    """Converts the positions of the last close to new shares."""
    last_close = state.last_close
    if not last_close or row >= len(last_close.unit_exposures):
        return
    quantities = last_close.quantities.copy()
    quantities[row] *= split.new / split.old
    exposures = last_close.unit_exposures.copy()
    exposures[row] *= split.old / split.new
    state.last_close = replace(last_close, quantities=quantities, unit_exposures=exposures)


def on_dividend(context: HandlerContext, dividend: Dividend) -> None:
    """Records a dividend. It may come long before its ex-date, and takes effect when the book's time reaches that."""
    market = context.state.market
    name = dividend.instrument
    known = market.contracts.get(name) or Contract(Instrument(instrument=name))
    _check_action(context, dividend, known.dividends, "dividend")
    if len(known.dividends) >= MAX_DIVIDENDS:
        raise Refusal(RejectReason.TOO_LARGE, f"{name} has had {MAX_DIVIDENDS} dividends already")
    row = market.instruments.numbers.get(name)
    if row is not None:
        before = market.marks.latest(row, dividend.date - dt.timedelta(days=1))
        price = known.price_on(before, dividend.date) / known.split_adjusted(1.0, dividend.date)
        if before.exists and dividend.amount >= price:
            detail = f"a dividend of {dividend.amount} is not less than the price of {name}, which is {price:g}"
            raise Refusal(RejectReason.INVALID, detail)
        context.changes.everything = True
    market.contract(name).dividends.append(dividend)
    market.next_ex = min(market.next_ex, context.clock.zone.start_of(dividend.date))


def _check_action(
    context: HandlerContext, action: Split | Dividend, earlier: Sequence[Split | Dividend], what: str
) -> None:
    """Refuses a split or a dividend that repeats an `earlier` one, comes too late, is not a stock's, or has no room."""
    market = context.state.market
    last_close = context.state.calendar.last_close
    name = action.instrument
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
