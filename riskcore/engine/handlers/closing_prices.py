"""The prices and rates of a close: which of them can be used, and what they do to the marks and the covariance."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from riskcore.bounds import check_price, check_rate
from riskcore.engine import futures
from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.prices import check_rates
from riskcore.events import Close
from riskcore.outputs import Refusal
from riskcore.state import State, volatility
from riskcore.state.changes import MarkMove, RefusedClosingPrice
from riskcore.state.market import Market
from riskcore.state.marks import Mark


def without_bad_prices(context: HandlerContext, close: Close) -> tuple[Close, list[RefusedClosingPrice]]:
    """Returns the close without the prices and rates that cannot be used, and those of them that need an alert.

    Whatever is left out closes at its mark, as if it had not been named.
    """
    market = context.state.market

    def check_closing_price(name: str, price: Decimal) -> None:
        check_price(f"the price of {name}:", price)
        context.check_price(name, price)

    def check_closing_rate(name: str, rate: Decimal) -> None:
        check_rate(f"the rate of {name}:", rate)
        if name == market.currency:
            check_rates(context, {name: rate})

    wanted = {
        name: price
        for name, price in close.prices.items()
        if not (market.expiry_passed(name) or _is_worthless_option(market, name, price))
    }
    prices, refused_prices = _sort_out(wanted, check_closing_price)
    rates, refused_rates = _sort_out(close.rates, check_closing_rate)
    return replace(close, prices=prices, rates=rates), refused_prices + refused_rates


def _is_worthless_option(market: Market, name: str, price: Decimal) -> bool:
    """Returns whether an option closes at 0.

    Exchanges settle far options at 0 every day. That is no fault, but it implies no volatility either.
    """
    return price.is_zero() and name in market.contracts and bool(market.contracts[name].terms.right)


def _sort_out(
    values: dict[str, Decimal], check: Callable[[str, Decimal], None]
) -> tuple[dict[str, Decimal], list[RefusedClosingPrice]]:
    """Returns the values that pass the check, and the name of each other one with why it does not."""
    usable = {}
    refused = []
    for name, value in values.items():
        try:
            check(name, value)
        except (ValueError, Refusal) as error:
            why = str(error) if value.is_finite() else f"the close of {name} is no number"
            refused.append(RefusedClosingPrice(name, why))
        else:
            usable[name] = value
    return usable, refused


def fix_prices(context: HandlerContext, close: Close, prices: dict[int, float], start: float) -> None:
    """Sets the closing prices and rates, and takes the day's returns into the covariance.

    `prices` are the official ones by instrument, adjusted for splits. `start` is the time at which the close is taken.
    """
    state = context.state
    market = state.market
    date = close.date
    rates = {}
    for currency, rate in close.rates.items():
        number = market.enter_currency(currency, Mark(float(rate), date, start, True))
        rates[number] = float(rate)
    last_marks = {row: market.marks.latest(row, date) for row in prices}
    _note_moves(context, close, prices, rates, last_marks)

    ex_dividend_prices = _ex_dividend_prices(market, date)
    restated = _with_corporate_action(state, date)
    priced = market.marks.close(date, ex_dividend_prices | prices)
    market.rates.close(date, rates)

    rows = range(len(market.instruments.listed))
    if market.contracts:
        for row in rows:
            before = last_marks[row].price if row in last_marks else 0.0
            futures.fix_scale(state, context.changes, row, before, back=1, day=date)
    for contract in market.contracts.values():
        volatility.note_given(market, contract)
    market.valued_on = market.closed_on = date
    for row in prices:
        volatility.imply(market, row, at_close=True)

    returns = np.array([market.change(row, 1, date) for row in rows], float)
    # For halts, 1 says that an instrument has had a new price, and -1 that a changed close is no sign of one.
    has_new_price = dict.fromkeys(restated, -1) | dict.fromkeys(priced, 1)
    state.covariance.close(returns, has_new_price, state.settings)


def _note_moves(
    context: HandlerContext,
    close: Close,
    prices: dict[int, float],
    rates: dict[int, float],
    last_marks: dict[int, Mark],
) -> None:
    """Notes the moves from the day's last marks to the closing prices, so that a jump gets its alert.

    With the check "prices" that is done for every price and rate. Otherwise it is done only for the instruments in
    which something has yet to settle.
    """
    market = context.state.market
    moves = context.changes.moves
    is_checked = "prices" in close.checks
    tested = prices if is_checked else context.state.ledger.instruments()
    for row, price in prices.items():
        last = last_marks[row]
        if row in tested and last.exists:
            contract = market.contract_at(row)
            previous_price = contract.price_on(last, close.date) if contract else last.price
            moves.append(MarkMove(market.instruments.listed[row], previous_price, price))
    if is_checked:
        for number, rate in rates.items():
            last = market.rates.latest(number, close.date)
            if last.exists:
                moves.append(MarkMove(market.currencies.listed[number], last.price, rate))


def _ex_dividend_prices(market: Market, date: dt.date) -> dict[int, float]:
    """Returns a closing price for each stock whose latest mark still includes a dividend that has gone ex by `date`."""
    prices = {}
    for name, contract in market.contracts.items():
        row = market.instruments.numbers.get(name)
        if row is None or not contract.dividends:
            continue
        mark = market.marks.latest(row, date)
        if mark != market.marks.closes[row] and contract.dividends_between(mark.dated, date) > 0:
            prices[row] = contract.price_on(mark, date)
    return prices


def _with_corporate_action(state: State, date: dt.date) -> list[int]:
    """Returns the stocks that have a dividend or a split after the last close, and on or before `date`."""
    numbers = state.market.instruments.numbers
    rows = []
    for name, contract in state.market.contracts.items():
        dates = [dividend.date for dividend in contract.dividends] + [split.date for split in contract.splits]
        if name in numbers and any(state.calendar.last_close < action_date <= date for action_date in dates):
            rows.append(numbers[name])
    return rows
