"""The handlers of prices and exchange rates."""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal

from riskcore.engine.context import HandlerContext
from riskcore.events import Fx, Price, Prices
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.changes import MarkMove
from riskcore.state.contract import return_base
from riskcore.state.marks import Mark


def on_price(context: HandlerContext, event: Price) -> None:
    """Makes a price the mark, unless it is late. `runs` does the same for many at once, so change both together."""
    market = context.state.market
    name = event.instrument
    time, day = context.clock.locate(event.time)
    row = market.instruments.numbers.get(name)
    if row is None or market.contracts:  # Otherwise it is a known stock, which cannot expire.
        expiry = market.expiry_passed(name)
        if expiry:
            raise Refusal(RejectReason.EXPIRED, f"{name} expired on {expiry}")
    mark = _checked_mark(context, name, event.price, day, time)
    if row is None or not market.marks.current[row].exists:
        context.admit([], {name: mark})
        row = market.instruments.numbers[name]

    if not context.move_time_and_may_mark(day, time):
        return
    if context.observe(row, mark):
        context.follow_new_marks([row])
    if event.spread is not None and market.marks.current[row] is mark:
        level = return_base(market.contract_at(row), float(event.price))
        market.spreads[row] = float(event.spread) / level
        context.changes.instruments.append(row)


def on_prices(context: HandlerContext, event: Prices) -> None:
    """Takes many prices at once. All the marks are set before any option's volatility is implied."""
    time, day = context.clock.locate(event.time)
    marks = admit_prices(context, event.prices, day, time)
    if context.move_time_and_may_mark(day, time, opens_day=bool(marks)):
        changed = [row for row, mark in marks.items() if context.observe(row, mark)]
        context.follow_new_marks(changed)


def admit_prices(context: HandlerContext, prices: Mapping[str, Decimal], day: dt.date, time: float) -> dict[int, Mark]:
    """Returns the prices as marks, by instrument, and enters each instrument that is new in the book with its mark.

    The prices of contracts that have expired are left out.
    """
    market = context.state.market
    marks = {
        name: _checked_mark(context, name, price, day, time)
        for name, price in prices.items()
        if not market.expiry_passed(name)
    }
    context.admit([], marks)
    return {market.instruments.numbers[name]: mark for name, mark in marks.items()}


def _checked_mark(context: HandlerContext, name: str, price: Decimal, day: dt.date, time: float) -> Mark:
    """Returns a price event's mark, for a share as it is after all splits. Refuses a price that cannot be."""
    context.check_price(name, price)
    contract = context.state.market.contracts.get(name)
    adjusted = contract.split_adjusted(float(price), day) if contract else float(price)
    return Mark(adjusted, day, time, True)


def on_fx(context: HandlerContext, event: Fx) -> None:
    """Takes an exchange rate, and notes the instruments and the pledges in that currency as changed."""
    market = context.state.market
    currency = event.currency
    time, day = context.clock.locate(event.time)
    check_rates(context, {currency: event.rate})
    mark = Mark(float(event.rate), day, time, True)
    is_new = currency not in market.currencies.numbers
    number = market.enter_currency(currency, mark)
    previous_rate = market.rates.current[number].price
    # Currencies trade on days when the market is shut, so a rate does not call for a close.
    has_moved = context.move_time_and_may_mark(day, time, opens_day=False) and market.rates.observe(number, mark)
    if not (has_moved or is_new):
        return

    changes = context.changes
    rows = market.instruments.numbers
    names = (name for name, contract in market.contracts.items() if contract.terms.currency == currency)
    changes.instruments += (rows[name] for name in names if name in rows)
    changes.pledges += context.state.pledges.of_assets([currency])
    changes.moves = [MarkMove(currency, previous_rate, mark.price)]
    changes.gaps = is_new


def check_rates(context: HandlerContext, rates: Mapping[str, Decimal]) -> None:
    """Refuses a rate other than 1 for the book's own currency, and new currencies for which the book has no room."""
    market = context.state.market
    if rates.get(market.currency, 1) != 1:
        raise Refusal(RejectReason.INVALID, f"{market.currency} is the book's currency, so its rate is 1")
    context.check_room(market.currencies.numbers, rates)
