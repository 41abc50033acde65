"""Prices and exchange rates."""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal

from riskcore.engine.context import HandlerContext
from riskcore.events import Fx, Price, Prices
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.marks import Mark


def admit_prices(context: HandlerContext, prices: Mapping[str, Decimal], day: dt.date, time: float) -> dict[int, Mark]:
    """The prices as marks, by instrument. An instrument that is new enters the book with its own.

    Those of contracts that have expired are left out.
    """
    market = context.state.market
    marks = {
        name: _mark(context, name, price, day, time) for name, price in prices.items() if not market.expiry_passed(name)
    }
    context.admit([], marks)
    return {market.instruments.numbers[name]: mark for name, mark in marks.items()}


def _mark(context: HandlerContext, name: str, price: Decimal, day: dt.date, time: float) -> Mark:
    context.check_price(name, price)
    contract = context.state.market.contracts.get(name)
    return Mark(contract.adjusted(float(price), day) if contract else float(price), day, time, True)


def on_price(context: HandlerContext, event: Price) -> None:
    market, (time, day) = context.state.market, context.clock.locate(event.time)
    row = market.instruments.numbers.get(event.instrument)
    if (row is None or market.contracts) and (expiry := market.expiry_passed(event.instrument)):
        raise Refusal(RejectReason.EXPIRED, f"{event.instrument} expired on {expiry}")
    mark = _mark(context, event.instrument, event.price, day, time)
    if row is None or not market.marks.current[row].exists:
        context.admit([], {event.instrument: mark})
        row = market.instruments.numbers[event.instrument]
    if context.is_timely(day, time):
        if context.observe(row, mark):
            context.remark([row])
        if event.spread is not None and market.marks.current[row] is mark:
            fixed_scale = contract.fixed_scale if (contract := market.contract_at(row)) else 0.0
            market.spreads[row] = float(event.spread) / (fixed_scale or float(event.price))
            context.changes.instruments.append(row)


def on_prices(context: HandlerContext, event: Prices) -> None:
    time, day = context.clock.locate(event.time)
    marks = admit_prices(context, event.prices, day, time)
    if context.is_timely(day, time, opens_day=bool(marks)):
        context.remark([row for row, mark in marks.items() if context.observe(row, mark)])


def check_rates(context: HandlerContext, rates: Mapping[str, Decimal]) -> None:
    market = context.state.market
    if rates.get(market.currency, 1) != 1:
        raise Refusal(RejectReason.INVALID, f"{market.currency} is the book's currency, so its rate is 1")
    context.check_room(market.currencies.numbers, rates)


def on_fx(context: HandlerContext, event: Fx) -> None:
    market, (time, day) = context.state.market, context.clock.locate(event.time)
    check_rates(context, {event.currency: event.rate})
    mark, is_new = Mark(float(event.rate), day, time, True), event.currency not in market.currencies.numbers
    number = market.enter_currency(event.currency, mark)
    before = market.rates.current[number].price
    # Currencies trade on days when the market is shut, so a rate does not call for a close.
    if (context.is_timely(day, time, opens_day=False) and market.rates.observe(number, mark)) or is_new:
        changes, numbers = context.changes, market.instruments.numbers
        names = (name for name, contract in market.contracts.items() if contract.terms.currency == event.currency)
        changes.instruments += (numbers[name] for name in names if name in numbers)
        changes.pledges += context.state.pledges.of_assets([event.currency])
        changes.moves, changes.gaps = [(event.currency, before, mark.price)], is_new
