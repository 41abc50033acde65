"""What a close pays on futures and expiring options, and what it takes out of the book as settled."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from riskcore.events import Instrument
from riskcore.model.book import Floats, profits
from riskcore.state import State
from riskcore.state.closed_days import Amounts, ClosedDay, Exercise, Quantities, credit
from riskcore.state.contract import Contract
from riskcore.state.ledger import UNTIL_EXPIRY, ZERO

Points = dict[int, Decimal]
"""What each account gains on a contract, as quantity x price: in the contract's currency, before its multiplier."""
_PayOut = Callable[[State, ClosedDay, int, Contract, Decimal], Points]


class Settled(NamedTuple):
    """What has left the book at a close. Money is in the book's currency."""

    variation: Amounts
    """The variation margin that each member receives. It is negative if the member pays."""
    results: Floats
    """The profit that has left the book for each account: variation margin, premiums, and that of settled stocks."""
    exposures: Floats
    """How those results depend on the closing prices, as instruments x accounts. See `Unpaid.exposures`."""
    released: set[int]
    """The members who had a position that has settled or expired."""


def settle(state: State, day: ClosedDay) -> Settled:
    """Pays out on futures and expiring options, and takes the trades that have settled out of the ledger.

    It notes in `day` what a correction of this close would need.
    """
    market = state.market
    by_kind: dict[str, dict[int, Contract]] = defaultdict(dict)
    for name, contract in market.contracts.items():
        if name in market.instruments.numbers:
            by_kind[contract.terms.kind][market.instruments.numbers[name]] = contract
    futures = by_kind["future"]
    options = by_kind["option"]

    variation = _revalue_arrears(state, day)
    results = np.zeros(len(state.accounts.listed))
    for member, amount in variation.items():
        house_account = state.accounts.numbers[state.members.listed[member]]
        results[house_account] = amount
    # Options go first, because one that expires may deliver a future.
    _pay_out(state, day, options, _expire_option, variation, results)
    _pay_out(state, day, futures, _mark_future_to_market, variation, results)

    settled_profits, exposures, ended_accounts = _take_out_settled(state, day, futures, options)
    released = {state.owner(account) for account in ended_accounts}
    return Settled(variation, results + settled_profits, exposures, released)


def _pay_out(
    state: State,
    day: ClosedDay,
    contracts: dict[int, Contract],
    points_of: _PayOut,
    variation: Amounts,
    results: Floats,
) -> None:
    """Adds what these contracts pay to `variation` and to `results`, and marks those that expire as ended."""
    if not contracts:
        return
    market = state.market
    held_rows = state.ledger.instruments()
    for row, contract in contracts.items():
        terms = contract.terms
        expires = terms.expiry and contract.ended < terms.expiry <= day.date
        scale = market.scale(contract)
        future_row = market.instruments.numbers.get(terms.underlying or "", row)
        close = market.marks.closes[future_row]
        # Without a rate the payment has no amount. It waits, and the missing rate is reported meanwhile.
        if (row in held_rows or expires) and scale and close.exists:
            currency = market.currency_number(row)
            multiplier = float(terms.multiplier)
            gains = points_of(state, day, row, contract, as_decimal(close.price))
            for account, points in sorted(gains.items()):
                member = state.owner(account)
                credit(variation, member, float(points) * scale)
                results[account] += float(points) * scale
                if currency is not None:
                    credit(day.paid.setdefault(currency, {}), member, float(points) * multiplier)
        if expires:
            contract.ended = _last_trade_date(state, row, day.date)


def _last_trade_date(state: State, row: int, date: dt.date) -> dt.date:
    """Returns the latest date of an instrument's trades that stand, or `date` if none is later than that."""
    trade_days = state.trade_store.days.items()
    return max((later for later, trades in trade_days if later > date and trades.first_standing(row)), default=date)


def _take_out_settled(
    state: State, day: ClosedDay, futures: dict[int, Contract], options: dict[int, Contract]
) -> tuple[Floats, Floats, set[int]]:
    """Takes what has settled out of the ledger.

    Returns each account's profit on that, `Settled.exposures`, and the accounts that had a position which is gone.
    """
    market = state.market
    quantities, costs = state.holdings()
    state.ledger.settle(state.calendar.has_settled, futures, options)
    quantities_left, costs_left = state.holdings()
    quantities -= quantities_left
    costs -= costs_left
    marks, scales = np.array([market.quote(row)[:2] for row in range(len(quantities))]).reshape(-1, 2).T
    settled_profits = profits(quantities, marks * scales, costs, scales)
    ended_accounts = set(np.flatnonzero(quantities.any(axis=0)).tolist())

    # A stock that has settled at a later price than the close does not depend on the close.
    is_at_close = [current == close for current, close in zip(market.marks.current, market.marks.closes, strict=True)]
    exposures = quantities  # The matrix is as large as the book, so it is used again.
    exposures *= (marks * scales * is_at_close)[:, None]
    for row in futures.keys() & {*day.ended, *state.ledger.net.instruments()}:
        if row in day.ended:
            held = day.futures[row].unpack()
            ended_accounts.update(held)
        else:
            held = _held(state, row, day.date)
        exposures[row, list(held)] = [float(quantity) * scales[row] for quantity in held.values()]
    for option in day.options.values():
        ended_accounts.update(option.held.unpack())
    return settled_profits, exposures, ended_accounts


def _revalue_arrears(state: State, day: ClosedDay) -> Amounts:
    """Returns what each member must get on top of its arrears in foreign currencies, and clears those.

    Arrears are what corrections have left to pay. The ledger is about to pay them at today's rates, but they are due at
    the rates of the closes that should have paid them. This also notes which of today's rates are later than the close.
    """
    closed = state.closed
    rates = state.market.rates
    day.later_rates = {number: mark.price for number, mark in enumerate(rates.current) if mark != rates.closes[number]}
    differences = closed.arrears_worth
    for currency, amounts in closed.arrears.items():
        for member, amount in amounts.items():
            credit(differences, member, -amount * rates.current[currency].price)
            credit(day.paid.setdefault(currency, {}), member, -amount)
    closed.arrears_worth = {}
    closed.arrears = {}
    return differences


def _mark_future_to_market(state: State, day: ClosedDay, row: int, future: Contract, close: Decimal) -> Points:
    """Carries a future at its close, and returns what each account gains by that. One that has expired is closed out.

    A trade that is dated tomorrow, and has come ahead of a late close, waits for its own close.
    """
    expired = future.terms.expiry and future.terms.expiry <= day.date
    through = dt.date.max if expired else day.date
    if expired or state.market.currency_number(row) is not None:
        day.futures[row] = Quantities.of(_held(state, row, through))
    gains = state.ledger.carry_at(row, close, through)
    if expired:
        state.ledger.restate(row, lambda *_: (ZERO, ZERO))
        day.ended.append(row)
    return gains


def _expire_option(state: State, day: ClosedDay, row: int, option: Contract, future_close: Decimal) -> Points:
    """Closes out an option if it has expired, and returns what each account gains on it.

    An option in the money pays its intrinsic value. If it has its future's multiplier, it also delivers that future.
    """
    terms = option.terms
    ledger = state.ledger
    market = state.market
    assert terms.expiry and terms.underlying
    # Once its premium has settled an option has no cost, but for what a correction of its expiry has left to pay.
    has_expired_before = option.ended > dt.date.min
    points = ledger.carry_at(row, ZERO, UNTIL_EXPIRY[0]) if has_expired_before else {}
    if terms.expiry > day.date:
        return points
    held = _held(state, row, dt.date.max)
    if not held:
        return points

    delivers = terms.multiplier == market.contracts[terms.underlying].terms.multiplier
    day.options[row] = Exercise(terms, delivers, Quantities.of(held))
    intrinsic, delivered = exercise_one(terms, delivers, future_close)
    ledger.restate(row, lambda _, holding: (ZERO, holding[1]))  # A premium still due stays due.
    future_row = market.instruments.numbers[terms.underlying]
    for account, quantity in held.items():
        points[account] = points.get(account, ZERO) + quantity * intrinsic
        if delivered:
            ledger.add(UNTIL_EXPIRY, future_row, account, delivered * quantity, delivered * quantity * future_close)
    return points


def exercise_one(terms: Instrument, delivers: bool, future_close: Decimal) -> tuple[Decimal, int]:
    """Returns the points that one option pays at its expiry, and the futures that it delivers: 1, -1 or 0."""
    assert terms.strike is not None
    sign = 1 if terms.right == "call" else -1
    intrinsic = max(sign * (future_close - terms.strike), ZERO)
    delivered = sign if intrinsic and delivers else 0
    return intrinsic, delivered


def _held(state: State, row: int, through: dt.date) -> dict[int, Decimal]:
    """Returns each account's quantity of an instrument from the trades dated `through` or before, if it is not 0."""
    held = {account: quantity for account, (quantity, _) in state.ledger.net.holdings(row).items()}
    for (date, _), part in state.ledger.parts.items():
        if date > through:
            for account, (quantity, _) in part.holdings(row).items():
                held[account] = held.get(account, ZERO) - quantity
    return {account: quantity for account, quantity in held.items() if quantity}


def as_decimal(price: float) -> Decimal:
    """Returns the shortest decimal that gives this float, which as a rule is the price as it was sent."""
    return Decimal(repr(price))
