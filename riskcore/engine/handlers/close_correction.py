"""The handler of a correction of a close.

The marks, the returns and the payments become what the right close would have given. Throughout, `count` is the number
of closes from the corrected one to the last, both included.
"""

import datetime as dt
import math
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Literal

from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers import debts, payout_corrections
from riskcore.engine.handlers.periodic import refit_soon
from riskcore.engine.handlers.prices import check_rates
from riskcore.events import CloseCorrection
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State, volatility
from riskcore.state.changes import CloseCorrectionChanges, CorrectedClosingPrice, MarkMove
from riskcore.state.closed_days import CORRECTABLE_CLOSES
from riskcore.state.marks import Marks

_FAR_OFF = 0.1
"""A last close that was wrong by more than this share gave requirements that are not worth a backtest."""


def on_close_correction(context: HandlerContext, event: CloseCorrection) -> None:
    """Gives one of the last closes other prices or rates, and restates all that has followed from them."""
    state = context.state
    market = state.market
    count = _closes_since(state, event.date)
    rows = _check_closed(event.prices, market.instruments.numbers, market.marks, count, "price")
    currencies = _check_closed(event.rates, market.currencies.numbers, market.rates, count, "rate")
    check_rates(context, event.rates)
    for name, price in event.prices.items():
        context.check_price(name, price)

    breaches_before = state.backtest.last.breaches() if state.backtest.last else []
    corrected = []
    for currency, name in currencies.items():
        rate, before = _correct_close(context, event, "rate", name, count)
        corrected.append(rate)
        payout_corrections.correct_rate(state, currency, before)
    far_off = []
    for row, name in rows.items():
        closing_price, before = _correct_close(context, event, "price", name, count)
        corrected.append(closing_price)
        after = market.marks.last_closes(row, count)
        debts.correct(state, row, before)
        state.backtest.correct(row, before, after)
        if not math.isclose(before[-1], after[-1], rel_tol=_FAR_OFF):
            far_off.append(row)
        if market.is_future(name):
            futures.correct_scale(state, context.changes, row, count, before[0])
            payout_corrections.correct_future(state, row, before)
            context.changes.excesses[row] = state.ledger.excess(row)

    _leave_out_of_backtest(state, rows, far_off, has_rates=bool(currencies))
    _restate_returns(state, count, rows)
    _restate_volatilities(state, count, rows)
    context.changes.close_correction = CloseCorrectionChanges(corrected, breaches_before)
    context.changes.everything = True
    refit_soon(context)


def _closes_since(state: State, date: dt.date) -> int:
    """Returns how many closes there have been from this date's on. Refuses a date that cannot be corrected."""
    correctable = [day.date for day in state.closed.days]
    if date in correctable:
        return len(correctable) - correctable.index(date)
    if date > state.calendar.last_close:
        raise Refusal(RejectReason.INVALID, f"the book has not closed {date} yet")
    if len(correctable) == CORRECTABLE_CLOSES and date < correctable[0]:
        oldest = correctable[0]
        detail = f"{date} is too old: only the last {CORRECTABLE_CLOSES} closes, from {oldest} on, can be corrected"
        raise Refusal(RejectReason.OUTDATED, detail)
    known = state.calendar.closes
    if date in known or (date < known[0] and len(known) > len(correctable)):
        detail = f"{date} was closed before the upgrade, by a release that kept too little to correct a close"
        raise Refusal(RejectReason.OUTDATED, detail)
    raise Refusal(RejectReason.INVALID, f"the book had no close on {date}")


def _check_closed(
    values: Mapping[str, Decimal], numbers: Mapping[str, int], marks: Marks, count: int, what: str
) -> dict[int, str]:
    """Returns the names in `values` by their numbers. Refuses any that had no price or rate at that close."""
    for name in values:
        if name not in numbers:
            raise Refusal(RejectReason.INVALID, f"{name} is unknown: the book has never had a {what} for it")
        if not marks.at_close(numbers[name], count).exists:
            raise Refusal(RejectReason.INVALID, f"{name} had no {what} yet at that close, so there is none to correct")
    return {numbers[name]: name for name in values}


def _correct_close(
    context: HandlerContext, event: CloseCorrection, what: Literal["price", "rate"], name: str, count: int
) -> tuple[CorrectedClosingPrice, list[float]]:
    """Replaces one closing price or rate. Returns that change, and what the last closes had before it, oldest first."""
    market = context.state.market
    if what == "price":
        marks = market.marks
        number = market.instruments.numbers[name]
        price = float(event.prices[name])
        contract = market.contracts.get(name)
    else:
        marks = market.rates
        number = market.currencies.numbers[name]
        price = float(event.rates[name])
        contract = None

    split = contract.split_adjusted(1.0, event.date) if contract else 1.0  # From a share of that day to one of today.
    close_before = marks.at_close(number, count + 1)
    before = marks.last_closes(number, count)
    marks.correct(number, count, event.date, price * split)
    if close_before.exists:  # A correction can be mistyped too, so it is tested for a jump.
        previous_price = contract.price_on(close_before, event.date) if contract else close_before.price
        context.changes.moves.append(MarkMove(name, previous_price / split, price))
    return CorrectedClosingPrice(event.date, what, name, price, previous_price=before[0] / split), before


def _leave_out_of_backtest(state: State, rows: Collection[int], far_off: list[int], has_rates: bool) -> None:
    """Leaves out of the backtest the accounts whose result or requirement cannot be put right.

    What options and foreign positions were worth is not computed again, so their holders are tested neither on the last
    day nor on the next. Nor is a requirement that rested on a price that was `far_off`, which costs only the next test.
    """
    market = state.market
    backtest = state.backtest
    not_revalued: list[int] = backtest.basis.foreign.tolist() if has_rates and backtest.basis else []
    for row in rows:
        if market.option(row) or market.options_on(row):
            not_revalued += [row, *market.options_on(row)]
    backtest.leave_out_last(not_revalued)
    if (not_revalued or far_off) and state.last_close:
        backtest.leave_out_next(not_revalued + far_off, state.last_close.quantities)


def _restate_returns(state: State, count: int, rows: Collection[int]) -> None:
    """Computes the returns at the last closes again, for these instruments and the months that follow them."""
    with_followers = set(rows).union(*map(state.market.followers, rows))
    for back in range(count, 0, -1):
        date = state.closed.days[-back].date
        returns = state.covariance.recent[-back].returns
        for row in with_followers:
            change = state.market.change(row, back, date)
            if change is not None:
                returns[row] = change


def _restate_volatilities(state: State, count: int, rows: Collection[int]) -> None:
    """Implies the volatilities at the last closes again, for the options among these instruments or on them."""
    dates = [day.date for day in state.closed.days[-count:]]
    with_options = set(rows).union(*map(state.market.options_on, rows))
    for row in sorted(with_options):
        volatility.imply_again(state.market, row, dates, is_official=row in rows)
