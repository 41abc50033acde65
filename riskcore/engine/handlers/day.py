"""The handler of a close, and the two steps that the engine takes after it with the kernel's figures."""

import datetime as dt
import math

import numpy as np

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers import closing_prices, debts, payouts, terms
from riskcore.engine.handlers.periodic import refit_soon
from riskcore.engine.handlers.prices import admit_prices, check_rates
from riskcore.events import Close
from riskcore.kernel.arrays import Arrays
from riskcore.model.book import LastClose
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.changes import CloseChanges
from riskcore.state.closed_days import ClosedDay
from riskcore.state.collateral import CASH, Pledge


def on_close(context: HandlerContext, close: Close) -> None:
    """Closes a day: fixes its prices, pays out on derivatives, settles the trades that are due, and books losses."""
    state = context.state
    calendar = state.calendar
    if close.date <= calendar.last_close:
        raise Refusal(RejectReason.REPEATED_CLOSE, f"the book has closed up to {calendar.last_close}")
    if "day" in close.checks:
        _check_day_has_begun(context, close.date)
    start = context.clock.start_of(close.date)
    close, refused = closing_prices.without_bad_prices(context, close)
    check_rates(context, close.rates)
    marks = admit_prices(context, close.prices, close.date, start)
    calendar.move_on(start)

    closing_prices.fix_prices(context, close, {row: mark.price for row, mark in marks.items()}, start)
    calendar.close(close.date, state.settings.settlement_days)
    day = ClosedDay(close.date)
    settled = payouts.settle(state, day)
    debts.on_close(context, day, settled)
    state.held_alerts.waived.clear()
    state.trade_store.drop_settled(calendar)
    no_longer_correctable = state.closed.add(day)
    if no_longer_correctable:
        terms.retire(state, no_longer_correctable)
    unmatched = state.trade_store.overdue_corrections(calendar)

    changes = context.changes
    changes.everything = True
    rows = sorted(state.ledger.net.instruments() | state.unbalanced.keys())
    changes.excesses = {row: state.ledger.excess(row) for row in rows}
    changes.close = CloseChanges(
        date=close.date,
        variation=settled.variation,
        presumed=dict(day.presumed),
        released=settled.released,
        refused=refused,
        unmatched=unmatched,
    )
    refit_soon(context)


def _check_day_has_begun(context: HandlerContext, date: dt.date) -> None:
    """Refuses the close of a day that has not begun.

    In a book that replays history, a day that is past by the wall clock has not begun while an earlier one is open.
    """
    calendar = context.state.calendar
    clock = context.clock
    start = clock.zone.start_of(date)
    if start <= calendar.now:
        return
    if start > clock.received:
        today = f"it is {clock.zone.day_of(clock.received)} in {context.state.settings.timezone}"
        raise Refusal(RejectReason.FUTURE_TIME, f"{date} has not begun: {today}")
    if calendar.open_days:
        detail = f"{date} has not begun by the book's time, and {min(calendar.open_days)} is still open"
        raise Refusal(RejectReason.FUTURE_TIME, detail)


def fund_members(context: HandlerContext, date: dt.date, needs: list[float]) -> None:
    """Replaces each member's collateral with cash that just covers its need, as `assume_funded` asks."""
    pledges = context.state.pledges
    pledges.funded |= any(needs)
    pledges.balances = [{CASH: Pledge(need, -math.inf, date)} for need in needs]
    pledges.pledgers = {}
    context.changes.collateral = list(range(len(needs)))
    context.changes.gaps = True
    if context.state.settings.default_fund:
        refit_soon(context)  # The fund's use depends on the collateral.


def keep_closing_figures(context: HandlerContext, margin_a: float, arrays: Arrays) -> None:
    """Keeps a close's figures in the state, for the rules that smooth and for explaining the next day's change."""
    state = context.state
    instruments = len(state.market.instruments.listed)
    accounts = len(state.accounts.listed)
    quantities = arrays.quantity[:instruments, :accounts].copy()
    unit_exposures = arrays.unit_exposure[:instruments].copy()
    returns = np.array([state.market.quote(row)[3] for row in range(instruments)])
    state.last_close = LastClose(state.calendar.last_close, margin_a, quantities, unit_exposures, returns)
    state.policy.previous = arrays.requirement[:accounts].tolist()
    context.changes.policy = True
