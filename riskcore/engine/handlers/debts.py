"""What members owe: the losses that a close takes out of the book, and payments of them.

A close presumes that a member with credit pays its losses. For any other member they stay owed, and so add to its
shortfall, until a payment comes.
"""

import math
from collections.abc import Sequence

import numpy as np

from riskcore.engine.context import HandlerContext
from riskcore.engine.handlers.payouts import Settled
from riskcore.events import Payment
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State
from riskcore.state.changes import PostedAmount
from riskcore.state.closed_days import CORRECTABLE_CLOSES, ClosedDay
from riskcore.state.debts import CENT, Unpaid
from riskcore.state.names import unknown_member


def on_payment(context: HandlerContext, event: Payment) -> None:
    """Takes a payment off what a member owes, except for any part of it that a close has presumed paid already."""
    state = context.state
    debts = state.debts
    member = state.members.numbers.get(event.member)
    if member is None:
        raise Refusal(RejectReason.INVALID, unknown_member(event.member, state.members.listed))
    time, _ = context.clock.locate(event.time)
    own_time, _ = context.clock.zone.locate(event.time)
    key = event.member, _identity(event, own_time)
    if key in debts.payments:
        another = "another id" if event.id else "an id"
        raise Refusal(RejectReason.DUPLICATE, f"this payment is counted already; if it is another, give it {another}")
    if own_time < _payments_kept_from(context):
        detail = f"it is older than {CORRECTABLE_CLOSES} closes, and may be counted already"
        raise Refusal(RejectReason.OUTDATED, detail)
    state.calendar.move_on(time)

    debts.payments[key] = own_time
    amount = float(event.amount)
    amount -= _confirm_presumed(state, member, amount)
    debts.add(member, -amount)
    _forget_paid_losses(state, [member])
    context.changes.debts = [member]
    context.changes.posted = PostedAmount(member, amount)


def _identity(payment: Payment, own_time: float) -> str:
    """Returns the text by which a repeat of a payment is recognised. Snapshots store it, so its form must stay.

    A payment that has failed may be reported with the id that it had.
    """
    amount = float(payment.amount)
    if not payment.id:
        return f"{own_time!r} {amount!r}"
    return f"failed {payment.id}" if amount < 0 else f"id {payment.id}"


def _is_called(state: State, member: int) -> bool:
    """Returns whether a member has an open call, or a shortfall that is only waiting out `call_wait_seconds`."""
    name = state.members.listed[member]
    return name in state.alert_state.calls or name in state.held_alerts.short_since


def _has_credit(state: State, member: int) -> bool:
    """Returns whether a close presumes that this member pays its losses."""
    settings = state.settings
    return settings.assume_funded or not (settings.confirm_payments or _is_called(state, member))


def _confirm_presumed(state: State, member: int, amount: float) -> float:
    """Returns the part of a payment that is for losses which a close has presumed paid, and so must not count again.

    That part is no longer presumed afterwards. A payment does not say what it is for, so this guesses:

    1. A payment of just what one close presumed is for that close, unless it is also just what is owed or called.
    2. Otherwise, all of a called member's payment counts.
    3. Any other member pays first what it owes, and with the rest what was presumed, from the latest close back.
    """
    days = [day for day in reversed(state.closed.days) if day.presumed.get(member)]
    if amount < 0:  # A payment has failed, so that much is owed again, and no longer presumed.
        _take_from_presumed(days, member, -amount)
        return 0.0

    beyond_debt = amount - max(state.debts.owed.get(member, 0.0), 0.0)
    call = state.alert_state.calls.get(state.members.listed[member])
    matches_debt = abs(beyond_debt) < CENT
    matches_call = call is not None and abs(call.asked - call.paid - amount) < CENT
    if not (matches_debt or matches_call):
        for day in days:
            if abs(day.presumed[member] - amount) < CENT:
                del day.presumed[member]
                return amount
    if _is_called(state, member):
        return 0.0
    return _take_from_presumed(days, member, max(beyond_debt, 0.0))


def _take_from_presumed(days: Sequence[ClosedDay], member: int, most: float) -> float:
    """Takes up to `most` off what these closes presumed a member to have paid, in order. Returns how much it took."""
    left = most
    for day in days:
        part = min(left, day.presumed[member])
        day.presumed[member] -= part
        left -= part
    return most - left


def on_close(context: HandlerContext, day: ClosedDay, settled: Settled) -> None:
    """Makes each account's loss at this close a debt of its member, or presumes it paid if the member has credit.

    One account's gain never pays another's loss.
    """
    state = context.state
    debts = state.debts
    # What this close pays for corrections belongs to the results of the closes that were corrected.
    own_results = settled.results.copy()
    for earlier in state.closed.days:
        for account, unpaid in earlier.unpaid.items():
            own_results[account] -= unpaid.pending
            _restate(state, account, unpaid, result=unpaid.pending, pending=-unpaid.pending)
    results: list[float] = own_results.tolist()

    for account, result in enumerate(results):
        if result < 0:
            debts.add(state.owner(account), -result)
    day.presumed = {member: owed for member, owed in debts.owed.items() if owed > 0 and _has_credit(state, member)}
    debts.owed = {member: owed for member, owed in debts.owed.items() if member not in day.presumed}
    _forget_paid_losses(state, range(len(state.members.listed)))

    # For members without credit, keep what a correction of this close would need to restate their debts.
    for account, result in enumerate(results):
        rows = np.flatnonzero(settled.exposures[:, account])
        if (result or len(rows)) and not _has_credit(state, state.owner(account)):
            day.unpaid[account] = Unpaid(result, rows, settled.exposures[rows, account])

    oldest = _payments_kept_from(context)
    debts.payments = {key: time for key, time in debts.payments.items() if time >= oldest}


def correct(state: State, row: int, before: Sequence[float]) -> None:
    """Restates the unpaid losses after a correction of an instrument's last closes, so that nobody owes a wrong one.

    `before` has the prices that those closes had, oldest first.
    """
    market = state.market
    is_future = market.is_future(market.instruments.listed[row])
    days = state.closed.days[-len(before) :]
    next_days = [*days[1:], None]
    prices = market.marks.last_closes(row, len(before))
    for day, next_day, was, price in zip(days, next_days, before, prices, strict=True):
        if price == was:
            continue
        for account, unpaid in day.unpaid.items():
            is_row = unpaid.rows == row
            if not is_row.any():
                continue
            exposure = float(unpaid.exposures[is_row][0])
            if not is_future:
                _restate(state, account, unpaid, result=exposure * (price / was - 1))
                unpaid.exposures[is_row] *= price / was
                continue
            gain = exposure * (price - was)
            if next_day is None or row in day.ended:
                _restate(state, account, unpaid, pending=gain)
            elif later := next_day.unpaid.get(account):  # The next close has paid the difference, as part of its own.
                _restate(state, account, later, result=-gain)
                _restate(state, account, unpaid, result=gain)


def _restate(state: State, account: int, unpaid: Unpaid, result: float = 0.0, pending: float = 0.0) -> None:
    """Adds to an account's result at one close and to what is pending on it, and adjusts its member's debt to match."""
    loss_before = unpaid.loss
    unpaid.result += result
    unpaid.pending += pending
    state.debts.add(state.owner(account), unpaid.loss - loss_before)


def _forget_paid_losses(state: State, members: Sequence[int]) -> None:
    """Drops the unpaid losses of those of these members who owe nothing, except any with a correction pending.

    Once a member has paid, a correction is made good by the next close, as it is for a member with credit.
    """
    paid = {member for member in members if state.debts.owed.get(member, 0.0) <= 0}
    for day in state.closed.days:
        day.unpaid = {
            account: unpaid
            for account, unpaid in day.unpaid.items()
            if state.owner(account) not in paid or unpaid.pending
        }


def _payments_kept_from(context: HandlerContext) -> float:
    """Returns the time from which payments are remembered: the start of the oldest day that can be corrected.

    Until the book has had `CORRECTABLE_CLOSES` closes, all are remembered.
    """
    days = context.state.closed.days
    return context.clock.zone.start_of(days[0].date) if len(days) == CORRECTABLE_CLOSES else -math.inf
