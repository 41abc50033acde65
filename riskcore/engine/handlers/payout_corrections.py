"""What the last closes should have paid on futures and options, once one of their prices or rates is corrected.

Nothing is paid at once: the next close pays the difference.
"""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from riskcore.engine.handlers.payouts import Points, as_decimal, exercise_one
from riskcore.state import State
from riskcore.state.closed_days import ClosedDay, Quantities, credit
from riskcore.state.ledger import UNTIL_EXPIRY, ZERO


def correct_rate(state: State, currency: int, before: Sequence[float]) -> None:
    """Books what each member is due because the last closes paid a currency at the rates `before`, oldest first."""
    days = state.closed.days[-len(before) :]
    rates = state.market.rates.last_closes(currency, len(before))
    for day, was, rate in zip(days, before, rates, strict=True):
        if rate != was and currency not in day.later_rates:
            for member, amount in day.paid.get(currency, {}).items():
                credit(state.closed.arrears_worth, member, amount * (rate - was))


def correct_future(state: State, row: int, before: Sequence[float]) -> None:
    """Books what each account is due because the last closes had the prices `before` for a future, oldest first.

    The difference goes into the ledger as a cost, so it is an unrealised gain or loss until the next close pays it.
    Most of it is there already, since a future that lives on is carried at the price that its last close paid. That
    leaves the options that expired on it, its own expiry, and the exchange rates of a foreign one.
    """
    market = state.market
    count = len(before)
    name = market.instruments.listed[row]
    multiplier = market.contracts[name].terms.multiplier
    currency = market.currency_number(row)
    days = state.closed.days[-count:]
    old_prices = map(as_decimal, before)
    prices = map(as_decimal, market.marks.last_closes(row, count))
    closing_rates = [0.0] * count if currency is None else market.rates.last_closes(currency, count)

    # Both of these are by account, and run on from one close to the next.
    extra_futures: dict[int, Decimal] = defaultdict(Decimal)  # How many more should have been delivered.
    extra_value: Points = {}  # How much higher the position should have been carried.
    for day, was, price, closing_rate in zip(days, old_prices, prices, closing_rates, strict=True):
        owed = _exercise_again(state, day, row, was, price, extra_futures)
        rate = 0.0 if currency is None else day.later_rates.get(currency, closing_rate)
        if not (rate or row in day.ended):
            continue

        held = day.futures[row].unpack() if row in day.futures else {}
        accounts = sorted({*held, *extra_futures, *extra_value})
        should_have_held = {account: held.get(account, ZERO) + extra_futures[account] for account in accounts}
        day.futures[row] = Quantities.of(should_have_held)
        for account, quantity in should_have_held.items():
            value = quantity * price - held.get(account, ZERO) * was
            owed[account] += (value - extra_value.get(account, ZERO)) * multiplier
            extra_value[account] = value
            if row in day.ended:
                state.ledger.add(UNTIL_EXPIRY, row, account, -extra_futures.pop(account), -extra_value.pop(account))
        if currency is not None and rate:
            _add_arrears(state, day, currency, rate, owed)


def _exercise_again(
    state: State, day: ClosedDay, future_row: int, was: Decimal, price: Decimal, extra_futures: dict[int, Decimal]
) -> dict[int, Decimal]:
    """Exercises the options on a future that expired on `day` at the right `price`, in place of the one that `was`.

    It enters in the ledger the further points that they pay and futures that they deliver, and adds those futures to
    `extra_futures`. Returns what each account is owed for that, in the future's currency, as a defaultdict.
    """
    owed: dict[int, Decimal] = defaultdict(Decimal)
    future = state.market.instruments.listed[future_row]
    for row, option in day.options.items():
        if option.terms.underlying != future or was == price:
            continue
        points_paid, futures_delivered = exercise_one(option.terms, option.delivers, was)
        points_due, futures_due = exercise_one(option.terms, option.delivers, price)
        for account, quantity in option.held.unpack().items():
            points = quantity * (points_due - points_paid)
            futures = quantity * (futures_due - futures_delivered)
            cost = quantity * (futures_due * price - futures_delivered * was)
            state.ledger.add(UNTIL_EXPIRY, row, account, ZERO, -points)
            state.ledger.add(UNTIL_EXPIRY, future_row, account, futures, cost)
            extra_futures[account] += futures
            owed[account] += (points - cost) * option.terms.multiplier
    return owed


def _add_arrears(state: State, day: ClosedDay, currency: int, rate: float, owed: dict[int, Decimal]) -> None:
    """Records what `day` should also have paid each account in a foreign currency, and its worth at that day's rate."""
    for account, amount in owed.items():
        member = state.owner(account)
        credit(day.paid.setdefault(currency, {}), member, float(amount))
        credit(state.closed.arrears.setdefault(currency, {}), member, float(amount))
        credit(state.closed.arrears_worth, member, float(amount) * rate)
