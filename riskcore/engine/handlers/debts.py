"""What members owe: losses that a close takes out of the book, and payments of them."""

import math
from collections.abc import Sequence

import numpy as np

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.payouts import Settled
from riskcore.events import Payment
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State
from riskcore.state.closed_days import CORRECTABLE_CLOSES, Amounts, ClosedDay
from riskcore.state.debts import CENT, Unpaid
from riskcore.state.names import unknown_member


def on_payment(context: HandlerContext, event: Payment) -> None:
    state, debts, amount = context.state, context.state.debts, float(event.amount)
    if (member := state.members.numbers.get(event.member)) is None:
        raise Refusal(RejectReason.INVALID, unknown_member(event.member, state.members.listed))
    time, own_time = context.clock.locate(event.time)[0], context.clock.zone.locate(event.time)[0]
    key = event.member, f"{'failed' if amount < 0 else 'id'} {event.id}" if event.id else f"{own_time!r} {amount!r}"
    if key in debts.payments:
        another = "another id" if event.id else "an id"
        raise Refusal(RejectReason.DUPLICATE, f"this payment is counted already; if it is another, give it {another}")
    if own_time < _remembered_from(context):
        raise Refusal(
            RejectReason.OUTDATED, f"it is older than {CORRECTABLE_CLOSES} closes, and may be counted already"
        )
    state.calendar.move_on(time)

    debts.payments[key] = own_time
    amount -= _confirm(state, member, amount)
    debts.add(member, -amount)
    _forget_the_paid(state, [member])
    context.changes.debts, context.changes.posted = [member], (member, amount)


def _is_called(state: State, member: int) -> bool:
    """Or would be, but for `call_wait_seconds`."""
    name = state.members.listed[member]
    return name in state.alert_state.calls or name in state.held_alerts.short_since


def _confirm(state: State, member: int, amount: float) -> float:
    """Returns how much of a payment is of losses that a close has presumed paid, and so must not count again."""
    days = [day for day in reversed(state.closed.days) if day.presumed.get(member)]
    beyond = amount - max(state.debts.owed.get(member, 0.0), 0.0)
    if amount < 0:  # It is owed again, and no longer presumed.
        _take(days, member, -amount)
        return 0.0
    call = state.alert_state.calls.get(state.members.listed[member])
    answers_a_demand = abs(beyond) < CENT or (call and abs(call.asked - call.paid - amount) < CENT)
    for day in () if answers_a_demand else days:
        if abs(day.presumed[member] - amount) < CENT:
            del day.presumed[member]
            return amount
    return 0.0 if _is_called(state, member) else _take(days, member, max(beyond, 0.0))


def _take(days: Sequence[ClosedDay], member: int, most: float) -> float:
    left = most
    for day in days:
        part = min(left, day.presumed[member])
        day.presumed[member], left = day.presumed[member] - part, left - part
    return most - left


def on_close(context: HandlerContext, day: ClosedDay, settled: Settled) -> None:
    """Each account's loss is owed, unless its member has credit. One account's gain never pays another's loss."""
    state, debts, settings = context.state, context.state.debts, context.state.settings
    results = settled.results.copy()
    for earlier in state.closed.days:
        for account, unpaid in earlier.unpaid.items():
            results[account] -= unpaid.pending
            _restate(state, account, unpaid, unpaid.pending, -unpaid.pending)

    def has_credit(member: int) -> bool:
        return settings.assume_funded or not (settings.confirm_payments or _is_called(state, member))

    for account, result in enumerate(results.tolist()):
        if result < 0:
            debts.add(state.owner(account), -result)
    day.presumed = {member: owed for member, owed in debts.owed.items() if owed > 0 and has_credit(member)}
    debts.owed = {member: owed for member, owed in debts.owed.items() if member not in day.presumed}
    _forget_the_paid(state, range(len(state.members.listed)))
    for account, result in enumerate(results.tolist()):
        rows = np.flatnonzero(settled.exposures[:, account])
        if (result or len(rows)) and not has_credit(state.owner(account)):
            day.unpaid[account] = Unpaid(result, rows, settled.exposures[rows, account])
    oldest = _remembered_from(context)
    debts.payments = {key: time for key, time in debts.payments.items() if time >= oldest}
    context.changes.presumed = Amounts(day.presumed)


def correct(state: State, row: int, before: Sequence[float]) -> None:
    """Follows a change to an instrument's last closes, which had these prices `before`: nobody owes a wrong loss."""
    market, days = state.market, state.closed.days[-len(before) :]
    is_future, prices = market.is_future(market.instruments.listed[row]), market.marks.last_closes(row, len(before))
    for day, following, was, price in zip(days, [*days[1:], None], before, prices, strict=True):
        for account, unpaid in day.unpaid.items() if price != was else ():
            if not (at := unpaid.rows == row).any():
                continue
            if not is_future:
                _restate(state, account, unpaid, float(unpaid.exposures[at][0]) * (price / was - 1), 0.0)
                unpaid.exposures[at] *= price / was
                continue
            more = float(unpaid.exposures[at][0]) * (price - was)
            if following is None or row in day.ended:
                _restate(state, account, unpaid, 0.0, more)
            elif later := following.unpaid.get(account):  # The next close has paid the difference, as part of its own.
                _restate(state, account, later, -more, 0.0)
                _restate(state, account, unpaid, more, 0.0)


def _restate(state: State, account: int, unpaid: Unpaid, result: float, pending: float) -> None:
    before = unpaid.loss
    unpaid.result, unpaid.pending = unpaid.result + result, unpaid.pending + pending
    state.debts.add(state.owner(account), unpaid.loss - before)


def _forget_the_paid(state: State, members: Sequence[int]) -> None:
    """Once a member has paid, a correction is made good by the next close, as it is for everyone."""
    paid = {member for member in members if state.debts.owed.get(member, 0.0) <= 0}
    for day in state.closed.days:
        day.unpaid = {
            account: each for account, each in day.unpaid.items() if state.owner(account) not in paid or each.pending
        }


def _remembered_from(context: HandlerContext) -> float:
    days = context.state.closed.days
    return context.clock.zone.start_of(days[0].date) if len(days) == CORRECTABLE_CLOSES else -math.inf
