"""The close of a day, and time passing."""

import datetime as dt
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from riskcore.bounds import check_price, check_rate
from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers import debts, payouts, terms
from riskcore.engine.handlers.periodic import refit_soon
from riskcore.engine.handlers.prices import admit_prices, check_rates
from riskcore.events import Clock, Close
from riskcore.kernel.arrays import Arrays
from riskcore.model.book import LastClose
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State, volatility
from riskcore.state.closed_days import ClosedDay
from riskcore.state.collateral import CASH, Pledge
from riskcore.state.marks import Mark


def on_clock(context: HandlerContext, clock: Clock) -> None:
    time = context.clock.locate(clock.time)[0] if clock.time else context.clock.tick(clock.seconds or 0.0)
    context.state.calendar.move_on(time)


def on_close(context: HandlerContext, close: Close) -> None:
    state, calendar, changes = context.state, context.state.calendar, context.changes
    if close.date <= calendar.last_close:
        raise Refusal(RejectReason.REPEATED_CLOSE, f"the book has closed up to {calendar.last_close}")
    if "day" in close.checks:
        _check_begun(context, close.date)
    start = context.clock.start_of(close.date)
    close, refused = _without_bad_prices(context, close)
    check_rates(context, close.rates)
    prices = {row: mark.price for row, mark in admit_prices(context, close.prices, close.date, start).items()}
    calendar.move_on(start)

    changes.refused, day = refused, ClosedDay(close.date)
    _fix_prices(context, close, prices, start)
    calendar.close(close.date, state.settings.settlement_days)
    settled = payouts.settle(state, day)
    changes.everything, changes.closed = True, close.date
    changes.variation, changes.released = settled.variation, settled.released
    debts.on_close(context, day, settled)
    state.held_alerts.waived.clear()
    state.trade_store.forget(calendar)
    if final := state.closed.add(day):
        terms.retire(state, final)
    rows = sorted(state.ledger.net.instruments() | state.unbalanced.keys())
    changes.excesses = {row: state.ledger.excess(row) for row in rows}
    changes.unmatched = state.trade_store.overdue_corrections(calendar)
    refit_soon(context)


def fund_members(context: HandlerContext, date: dt.date, needs: list[float]) -> None:
    """Under `assume_funded`, cash that just covers its need takes the place of each member's collateral."""
    pledges = context.state.pledges
    pledges.funded |= any(needs)
    pledges.balances, pledges.pledgers = [{CASH: Pledge(need, -math.inf, date)} for need in needs], {}
    context.changes.collateral, context.changes.gaps = list(range(len(needs))), True
    if context.state.settings.default_fund:
        refit_soon(context)  # The fund's use depends on the collateral.


def remember(context: HandlerContext, margin_a: float, k: Arrays) -> None:
    """Keeps a close's figures, for the rules that smooth and for explaining the next day's change."""
    state, rows, columns = (
        context.state,
        len(context.state.market.instruments.listed),
        len(context.state.accounts.listed),
    )
    held, returns = k.quantity[:rows, :columns].copy(), np.array([state.market.quote(row)[3] for row in range(rows)])
    state.last_close = LastClose(state.calendar.last_close, margin_a, held, k.unit_exposure[:rows].copy(), returns)
    state.policy.previous, context.changes.policy = k.requirement[:columns].tolist(), True


def _check_begun(context: HandlerContext, date: dt.date) -> None:
    """A day that is past by the wall clock has not begun in a book of history that is still in an earlier one."""
    calendar, clock = context.state.calendar, context.clock
    if (start := clock.zone.start_of(date)) <= calendar.now:
        return
    if start > clock.received:
        today = f"it is {clock.zone.day_of(clock.received)} in {context.state.settings.timezone}"
        raise Refusal(RejectReason.FUTURE_TIME, f"{date} has not begun: {today}")
    if calendar.open_days:
        detail = f"{date} has not begun by the book's time, and {min(calendar.open_days)} is still open"
        raise Refusal(RejectReason.FUTURE_TIME, detail)


def _without_bad_prices(context: HandlerContext, close: Close) -> tuple[Close, list[tuple[str, str]]]:
    """With the name of each that is left out, and why. It then closes at its mark, as if it had not been named."""
    market, refused = context.state.market, []

    def usable(values: dict[str, Decimal], check: Callable[[str, Decimal], None]) -> dict[str, Decimal]:
        kept = {}
        for name, value in values.items():
            try:
                check(name, value)
                kept[name] = value
            except (ValueError, Refusal) as error:
                refused.append((name, str(error) if value.is_finite() else f"the close of {name} is no number"))
        return kept

    def price(name: str, value: Decimal) -> None:
        check_price(f"the price of {name}:", value)
        context.check_price(name, value)

    def rate(name: str, value: Decimal) -> None:
        check_rate(f"the rate of {name}:", value)
        if name == market.currency:
            check_rates(context, {name: value})

    def is_worthless(name: str) -> bool:
        """Exchanges settle far options at 0 every day. That is no fault, and implies no volatility either."""
        return close.prices[name].is_zero() and name in market.contracts and bool(market.contracts[name].terms.right)

    prices = {
        name: value for name, value in close.prices.items() if not (market.expiry_passed(name) or is_worthless(name))
    }
    return replace(close, prices=usable(prices, price), rates=usable(close.rates, rate)), refused


def _fix_prices(context: HandlerContext, close: Close, prices: dict[int, float], start: float) -> None:
    """Sets the closing prices and rates, and takes the day's returns into the covariance."""
    state, market, moves = context.state, context.state.market, context.changes.moves
    rates = {
        market.enter_currency(currency, Mark(float(rate), close.date, start, True)): float(rate)
        for currency, rate in close.rates.items()
    }
    is_checked = "prices" in close.checks
    watched = prices if is_checked else state.ledger.instruments()
    before = {row: market.marks.latest(row, close.date) for row in prices}
    for row, price in prices.items():
        if row in watched and before[row].exists:
            contract = market.contract_at(row)
            was = contract.price_on(before[row], close.date) if contract else before[row].price
            moves.append((market.instruments.listed[row], was, price))
    for number, rate in rates.items() if is_checked else ():
        if (last := market.rates.latest(number, close.date)).exists:
            moves.append((market.currencies.listed[number], last.price, rate))

    converted, restated = _across_actions(state, close.date)
    priced, rows = market.marks.close(close.date, converted | prices), range(len(market.instruments.listed))
    market.rates.close(close.date, rates)
    for row in rows if market.contracts else ():
        futures.fix_scale(state, context.changes, row, before[row].price if row in before else 0.0, 1, close.date)
    for contract in market.contracts.values():
        volatility.note_given(market, contract)
    market.valued_on = market.closed_on = close.date
    for row in prices:
        volatility.imply(market, row, at_close=True)
    returns = np.array([market.change(row, 1, close.date) for row in rows], float)
    state.covariance.close(returns, dict.fromkeys(restated, -1) | dict.fromkeys(priced, 1), state.settings)


def _across_actions(state: State, date: dt.date) -> tuple[dict[int, float], list[int]]:
    """The closes of the stocks whose last price has a dividend in it, and all with a dividend or a split today."""
    market, converted, restated = state.market, {}, []
    for name, contract in market.contracts.items():
        if (contract.dividends or contract.splits) and (row := market.instruments.numbers.get(name)) is not None:
            mark = market.marks.latest(row, date)
            if mark != market.marks.closes[row] and contract.dividends_between(mark.dated, date) > 0:
                converted[row] = contract.price_on(mark, date)
            dates = [each.date for each in contract.dividends] + [each.date for each in contract.splits]
            restated += [row] if any(state.calendar.last_close < each <= date for each in dates) else []
    return converted, restated
