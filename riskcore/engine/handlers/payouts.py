"""What a close pays on futures and expiring options, and what it should have paid when it is corrected."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from riskcore.events import Instrument
from riskcore.model.book import Floats, profits
from riskcore.state import State
from riskcore.state.closed_days import Amounts, ClosedDay, Exercise, Quantities, credit
from riskcore.state.contract import Contract
from riskcore.state.ledger import UNTIL_EXPIRY, ZERO

_Points = dict[int, Decimal]  # By account, before the multiplier.


class Settled(NamedTuple):
    variation: Amounts
    results: Floats
    """The profit that has left the book for each account: variation margin, premiums, and that of settled stocks."""
    exposures: Floats
    """Instruments x accounts, as `Unpaid` has them."""
    released: set[int]
    """The members of whom a position has settled or expired."""


def settle(state: State, day: ClosedDay) -> Settled:
    """Pays out on futures and expiring options, and takes out what has settled."""
    market, date = state.market, day.date
    kinds: dict[str, dict[int, Contract]] = defaultdict(dict)
    for name, contract in market.contracts.items():
        if name in market.instruments.numbers:
            kinds[contract.terms.kind][market.instruments.numbers[name]] = contract

    paid, results = _revalue_arrears(state, day), np.zeros(len(state.accounts.listed))
    for member, amount in paid.items():
        results[state.accounts.numbers[state.members.listed[member]]] = amount
    for kind, pay_out in (("option", _expire_option), ("future", _mark_future_to_market)):
        held = state.ledger.instruments() if kinds[kind] else ()  # An option that expires may deliver a future.
        for row, contract in kinds[kind].items():
            scale, carrier = (
                market.scale(contract),
                market.instruments.numbers.get(contract.terms.underlying or "", row),
            )
            expires = contract.terms.expiry and contract.ended < contract.terms.expiry <= date
            # Without a rate the payment has no amount. It waits, and the missing rate is reported meanwhile.
            if (row in held or expires) and scale and (close := market.marks.closes[carrier]).exists:
                currency, multiplier = market.currency_number(row), float(contract.terms.multiplier)
                for account, points in sorted(pay_out(state, day, row, contract, _exact(close.price)).items()):
                    credit(paid, member := state.owner(account), float(points) * scale)
                    results[account] += float(points) * scale
                    if currency is not None:
                        credit(day.paid.setdefault(currency, {}), member, float(points) * multiplier)
            if expires:
                later = (
                    each for each, its in state.trade_store.days.items() if each > date and its.first_standing(row)
                )
                contract.ended = max(later, default=date)

    profit, exposures, ended = _take_out(state, day, kinds["future"], kinds["option"])
    return Settled(paid, results + profit, exposures, {state.owner(account) for account in ended})


def _take_out(
    state: State, day: ClosedDay, futures: dict[int, Contract], options: dict[int, Contract]
) -> tuple[Floats, Floats, set[int]]:
    """Returns the profit and the exposures of `Settled`, and the accounts of which a position is gone."""
    market, (quantities, costs) = state.market, state.holdings()
    state.ledger.settle(state.calendar.has_settled, futures, options)
    for before, after in zip((quantities, costs), state.holdings(), strict=True):
        before -= after
    marks, scales = np.array([market.quote(row)[:2] for row in range(len(quantities))]).reshape(-1, 2).T
    profit, ended = (
        profits(quantities, marks * scales, costs, scales),
        set(np.flatnonzero(quantities.any(axis=0)).tolist()),
    )

    is_at_close = [current == close for current, close in zip(market.marks.current, market.marks.closes, strict=True)]
    quantities *= (marks * scales * is_at_close)[:, None]
    for row in futures.keys() & {*day.ended, *state.ledger.net.instruments()}:
        held = day.futures[row].unpack() if row in day.ended else _held(state, row, day.date)
        quantities[row, list(held)] = [float(quantity) * scales[row] for quantity in held.values()]
        ended.update(held if row in day.ended else ())
    return profit, quantities, ended.union(*(option.held.unpack() for option in day.options.values()))


def _revalue_arrears(state: State, day: ClosedDay) -> Amounts:
    """The ledger is about to pay them at today's rates. This makes up the difference to what is due."""
    closed, rates = state.closed, state.market.rates
    day.later_rates = {number: mark.price for number, mark in enumerate(rates.current) if mark != rates.closes[number]}
    paid, closed.arrears_worth = closed.arrears_worth, {}
    for currency, amounts in closed.arrears.items():
        for member, amount in amounts.items():
            credit(paid, member, -amount * rates.current[currency].price)
            credit(day.paid.setdefault(currency, {}), member, -amount)
    closed.arrears = {}
    return paid


def _mark_future_to_market(state: State, day: ClosedDay, row: int, future: Contract, close: Decimal) -> _Points:
    """A trade dated tomorrow, ahead of a late close, waits for its own."""
    expired = future.terms.expiry and future.terms.expiry <= day.date
    through = dt.date.max if expired else day.date
    if expired or state.market.currency_number(row) is not None:
        day.futures[row] = Quantities.of(_held(state, row, through))
    gains = state.ledger.carry_at(row, close, through)
    if expired:
        state.ledger.restate(row, lambda *_: (ZERO, ZERO))
        day.ended.append(row)
    return gains


def _expire_option(state: State, day: ClosedDay, row: int, option: Contract, future_close: Decimal) -> _Points:
    """One in the money pays its intrinsic value. If it is on one future, that future is also delivered."""
    terms, ledger, market = option.terms, state.ledger, state.market
    assert terms.expiry and terms.underlying
    # Once its premium has settled an option has no cost, but for what a correction of its expiry has left to pay.
    points = ledger.carry_at(row, ZERO, UNTIL_EXPIRY[0]) if option.ended > dt.date.min else {}
    if terms.expiry > day.date or not (held := _held(state, row, dt.date.max)):
        return points
    delivers = terms.multiplier == market.contracts[terms.underlying].terms.multiplier
    day.options[row] = Exercise(terms, delivers, Quantities.of(held))
    intrinsic, delivered = _exercised(terms, delivers, future_close)
    ledger.restate(row, lambda _, holding: (ZERO, holding[1]))  # A premium still due stays due.
    future = market.instruments.numbers[terms.underlying]
    for account, quantity in held.items():
        points[account] = points.get(account, ZERO) + quantity * intrinsic
        if delivered:
            ledger.add(UNTIL_EXPIRY, future, account, delivered * quantity, delivered * quantity * future_close)
    return points


def _exercised(terms: Instrument, delivers: bool, future_close: Decimal) -> tuple[Decimal, int]:
    """What one option pays, and how many futures it delivers."""
    assert terms.strike is not None
    sign = 1 if terms.right == "call" else -1
    intrinsic = max(sign * (future_close - terms.strike), ZERO)
    return intrinsic, sign if intrinsic and delivers else 0


def _held(state: State, row: int, through: dt.date) -> dict[int, Decimal]:
    held = {account: quantity for account, (quantity, _) in state.ledger.net.holdings(row).items()}
    for (date, _), part in state.ledger.parts.items():
        for account, (quantity, _) in part.holdings(row).items() if date > through else ():
            held[account] = held.get(account, ZERO) - quantity
    return {account: quantity for account, quantity in held.items() if quantity}


def _exact(price: float) -> Decimal:
    return Decimal(repr(price))


def correct_rate(state: State, currency: int, before: Sequence[float]) -> None:
    """Follows a change to the rate of the last closes, which had these `before`."""
    days, rates = state.closed.days[-len(before) :], state.market.rates.last_closes(currency, len(before))
    for day, was, rate in zip(days, before, rates, strict=True):
        if rate != was and currency not in day.later_rates:
            for member, amount in day.paid.get(currency, {}).items():
                credit(state.closed.arrears_worth, member, amount * (rate - was))


def correct_future(state: State, row: int, before: Sequence[float]) -> None:
    """Follows a change to a future's price at the last closes, which had these `before`.

    The difference goes into the ledger as a cost, so it is an unrealised gain or loss until the next close pays it.
    Most of it is there already, since a future that lives on is carried at the price that its last close paid.
    """
    market, count = state.market, len(before)
    name, currency = market.instruments.listed[row], market.currency_number(row)
    rates = [0.0] * count if currency is None else market.rates.last_closes(currency, count)
    prices = zip(map(_exact, before), map(_exact, market.marks.last_closes(row, count)), strict=True)
    # By account: how many more futures should have been delivered, and how much higher it should have been carried.
    more: _Points = defaultdict(Decimal)
    higher: _Points = {}
    for day, (was, price), closing_rate in zip(state.closed.days[-count:], prices, rates, strict=True):
        owed: _Points = defaultdict(Decimal)
        for account, points, futures, cost, multiplier in _exercise_anew(state, day, name, was, price):
            state.ledger.add(UNTIL_EXPIRY, row, account, futures, cost)
            more[account] += futures
            owed[account] += (points - cost) * multiplier
        rate = 0.0 if currency is None else day.later_rates.get(currency, closing_rate)
        if not (rate or row in day.ended):
            continue
        held = day.futures[row].unpack() if row in day.futures else {}
        right = {account: held.get(account, ZERO) + more[account] for account in sorted({*held, *more, *higher})}
        day.futures[row] = Quantities.of(right)
        for account, quantity in right.items():
            value = quantity * price - held.get(account, ZERO) * was
            owed[account] += (value - higher.get(account, ZERO)) * market.contracts[name].terms.multiplier
            higher[account] = value
            if row in day.ended:
                state.ledger.add(UNTIL_EXPIRY, row, account, -more.pop(account), -higher.pop(account))
        if currency is not None and rate:
            _owe_abroad(state, day, currency, rate, owed)


def _exercise_anew(
    state: State, day: ClosedDay, future: str, was: Decimal, price: Decimal
) -> Iterator[tuple[int, Decimal, Decimal, Decimal, Decimal]]:
    """Enters what the day's expiring options on a future should have paid more.

    Gives for each holding its account, those points, the futures that it should have got more, their cost, and the
    option's multiplier.
    """
    for row, option in day.options.items():
        if option.terms.underlying != future or was == price:
            continue
        (paid, got), (due, gets) = (_exercised(option.terms, option.delivers, each) for each in (was, price))
        for account, quantity in option.held.unpack().items():
            points, cost = quantity * (due - paid), quantity * (gets * price - got * was)
            state.ledger.add(UNTIL_EXPIRY, row, account, ZERO, -points)
            yield account, points, quantity * (gets - got), cost, option.terms.multiplier


def _owe_abroad(state: State, day: ClosedDay, currency: int, rate: float, owed: dict[int, Decimal]) -> None:
    for account, amount in owed.items():
        member = state.owner(account)
        credit(day.paid.setdefault(currency, {}), member, float(amount))
        credit(state.closed.arrears.setdefault(currency, {}), member, float(amount))
        credit(state.closed.arrears_worth, member, float(amount) * rate)
