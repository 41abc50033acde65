"""A wrong close is put right: the marks, the returns and the payments become what the right one would have given."""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from decimal import Decimal

from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers import debts, payouts
from riskcore.engine.handlers.periodic import refit_soon
from riskcore.engine.handlers.prices import check_rates
from riskcore.events import CloseCorrection
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State, volatility
from riskcore.state.changes import CorrectedClosingPrice
from riskcore.state.closed_days import CORRECTABLE_CLOSES
from riskcore.state.contract import Contract
from riskcore.state.marks import Marks

_WILD = 0.1


def on_close_correction(context: HandlerContext, event: CloseCorrection) -> None:
    state, market, date = context.state, context.state.market, event.date
    count = _closes_from(state, date)
    rows = _closed_then(event.prices, market.instruments.numbers, market.marks, count, "price")
    currencies = _closed_then(event.rates, market.currencies.numbers, market.rates, count, "rate")
    check_rates(context, event.rates)
    for name, price in event.prices.items():
        context.check_price(name, price)

    backtest, last = state.backtest, state.backtest.last
    context.changes.breaches_before = last.breaches() if last else ()
    # What options and foreign positions were worth is not found again, nor a requirement that rested on a wild price.
    unknown = backtest.basis.foreign.tolist() if currencies and backtest.basis else []
    wild = []
    for currency, name in currencies.items():
        before = _correct(
            context, market.rates, currency, count, CorrectedClosingPrice(date, "rate", name, float(event.rates[name]))
        )
        payouts.correct_rate(state, currency, before)
    for row, name in rows.items():
        contract = market.contracts.get(name)
        told = CorrectedClosingPrice(date, "price", name, float(event.prices[name]))
        before = _correct(context, market.marks, row, count, told, contract)
        debts.correct(state, row, before)
        backtest.correct(row, before, after := market.marks.last_closes(row, count))
        if market.option(row) or market.options_on(row):
            unknown += [row, *market.options_on(row)]
        elif not math.isclose(before[-1], after[-1], rel_tol=_WILD):
            wild.append(row)
        if contract and contract.terms.kind == "future":
            futures.correct_scale(state, context.changes, row, count, before[0])
            payouts.correct_future(state, row, before)
            context.changes.excesses[row] = state.ledger.excess(row)
    backtest.leave_out_last(unknown)
    if unknown + wild and (closed := state.last_close):
        backtest.leave_out_next(unknown + wild, closed.quantities)
    _restate_returns(state, count, set(rows).union(*map(market.followers, rows)))
    dates = [day.date for day in state.closed.days[-count:]]
    for row in sorted(set(rows).union(*map(market.options_on, rows))):
        volatility.imply_again(market, row, dates, is_official=row in rows)
    context.changes.everything = True
    refit_soon(context)


def _closes_from(state: State, date: dt.date) -> int:
    """How many closes there have been since a day's, with that one."""
    kept, known = [day.date for day in state.closed.days], state.calendar.closes
    if date in kept:
        return len(kept) - kept.index(date)
    if date > state.calendar.last_close:
        raise Refusal(RejectReason.INVALID, f"the book has not closed {date} yet")
    if len(kept) == CORRECTABLE_CLOSES and date < kept[0]:
        detail = f"{date} is too old: only the last {CORRECTABLE_CLOSES} closes, from {kept[0]} on, can be corrected"
        raise Refusal(RejectReason.OUTDATED, detail)
    if date in known or (date < known[0] and len(known) > len(kept)):
        detail = f"{date} was closed before the upgrade, by a release that kept too little to correct a close"
        raise Refusal(RejectReason.OUTDATED, detail)
    raise Refusal(RejectReason.INVALID, f"the book had no close on {date}")


def _closed_then(
    values: Mapping[str, Decimal], numbers: Mapping[str, int], marks: Marks, count: int, what: str
) -> dict[int, str]:
    """The names by their numbers. It refuses any that the close had no price for."""
    for name in values:
        if name not in numbers:
            raise Refusal(RejectReason.INVALID, f"{name} is unknown: the book has never had a {what} for it")
        if not marks.at_close(numbers[name], count).exists:
            raise Refusal(RejectReason.INVALID, f"{name} had no {what} yet at that close, so there is none to correct")
    return {numbers[name]: name for name in values}


def _correct(
    context: HandlerContext,
    marks: Marks,
    number: int,
    count: int,
    told: CorrectedClosingPrice,
    contract: Contract | None = None,
) -> list[float]:
    """Returns the prices that those closes had."""
    split = contract.adjusted(1.0, told.date) if contract else 1.0  # From a share of that day to one of today.
    earlier, before = marks.at_close(number, count + 1), marks.last_closes(number, count)
    marks.correct(number, count, told.date, told.price * split)
    told.previous_price = before[0] / split
    context.changes.corrected += (told,)
    if earlier.exists:  # A correction can be a slip too.
        was = contract.price_on(earlier, told.date) if contract else earlier.price
        context.changes.moves.append((told.name, was / split, told.price))
    return before


def _restate_returns(state: State, count: int, rows: Collection[int]) -> None:
    for back in range(count, 0, -1):
        date, returns = state.closed.days[-back].date, state.covariance.recent[-back].returns
        for row in rows:
            if (change := state.market.change(row, back, date)) is not None:
                returns[row] = change
