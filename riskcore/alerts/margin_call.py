"""Opens, raises, lowers and ends margin calls, and reports each step.

A member's shortfall opens a call and raises it, and time makes it overdue. It is met when nothing is outstanding.
After a `call_lowered` alert the call's `amount` stays, but payments and raises are judged against the lower figure.

For each member the kernel has a floor and a ceiling on the shortfall, and a time. `set_thresholds` puts them where this
rule would next act, so an event that crosses none of them needs no review.
"""

import math
from collections.abc import Iterable

import numpy as np
from msgspec import UNSET

from riskcore.alerts import action
from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import (
    CallLoweredAlert,
    CallSummary,
    MarginCallAlert,
    MarginCallMetAlert,
    MetReason,
    OpenCallState,
)
from riskcore.kernel import RunningSums
from riskcore.kernel.arrays import OTHERS_TRADES, PRICES
from riskcore.state import State
from riskcore.state.alert_state import OpenCall, call_id
from riskcore.state.changes import ChangeSet
from riskcore.state.debts import CENT

_LOWERED_SHARE = 0.1
"""A call is lowered if one event leaves no more than this share of what was outstanding.

Such an event has most likely put a wrong price or trade right.
"""


def review(state: State, sums: RunningSums, emitter: AlertEmitter, changes: ChangeSet | None = None) -> list[int]:
    """Reviews the members who have crossed a threshold, and any whom the event names.

    `changes` is given for an event that is judged at once. Returns the members who have had an alert or an action, or
    have paid towards a call.
    """
    arrays = sums.arrays
    calls = state.alert_state.calls
    names = state.members.listed
    _, now = sums.seq_and_time
    first_new_alert = len(emitter.alerts)

    is_outside = (arrays.shortfall > arrays.shortfall_ceiling) | (arrays.shortfall <= arrays.shortfall_floor)
    crossed: list[int] = np.flatnonzero(is_outside | (arrays.due <= now)).tolist()
    # Deadlines come first: a call that this very event meets, but too late, was overdue until then.
    for member in crossed:
        call = calls.get(names[member])
        if call and now > call.due and not call.overdue:
            call.overdue = True
            _report(emitter, sums, "overdue", names[member], call, float(arrays.shortfall_before[member]))
    named = _apply_event(state, sums, emitter, changes) if changes else set()

    concerned = sorted({*crossed, *named})
    for member in concerned:
        if names[member] in calls:
            _review_open_call(state, sums, emitter, member, changes)
        if names[member] not in calls:  # Any shortfall that a met call leaves is judged afresh.
            _consider_new_call(state, sums, emitter, member)
    set_thresholds(state, sums, concerned)

    alerted = (state.members.numbers[alert.member] for alert in emitter.alerts[first_new_alert:] if alert.member)
    return sorted(named.union(alerted))


def end_calls_of_unknown_members(state: State, emitter: AlertEmitter) -> None:
    """Ends the calls of members whom the book does not have.

    Another version of the model may have called a member whose every event this one has refused.
    """
    calls = state.alert_state.calls
    unknown = [name for name in calls if name not in state.members.numbers]
    for name in unknown:
        ended = calls.pop(name).as_published(name, 0.0)
        emitter.emit(MarginCallMetAlert(state="met", summary=CallSummary.of(ended)), name)


def set_thresholds(state: State, sums: RunningSums, members: Iterable[int]) -> None:
    """Gives the kernel the shortfalls and the time at which each of these members must next be reviewed."""
    arrays = sums.arrays
    for member in members:
        name = state.members.listed[member]
        if call := state.alert_state.calls.get(name):
            collapsed = _LOWERED_SHARE * (call.asked - call.paid)
            floor = max(collapsed, 0.0) if arrays.shortfall[member] > collapsed else 0.0
            ceiling, ceiling_until = _next_raise(sums, call)
            due = min(math.inf if call.overdue else call.due, ceiling_until)
        elif name in state.held_alerts.short_since:
            floor, ceiling = _opening_thresholds(state, sums, member)
            due = state.held_alerts.short_since[name] + sums.settings.call_wait_seconds
        else:
            floor = -math.inf
            ceiling = min(_opening_thresholds(state, sums, member))
            due = math.inf
        arrays.shortfall_floor[member] = floor
        arrays.shortfall_ceiling[member] = ceiling
        arrays.due[member] = due
    sums.scalars["calls_due"] = arrays.due.min()


def _apply_event(state: State, sums: RunningSums, emitter: AlertEmitter, changes: ChangeSet) -> set[int]:
    """Counts what a member has posted towards its call, and has `action` review the event. Returns their members."""
    members = set()
    if posted := changes.posted:
        call = state.alert_state.calls.get(state.members.listed[posted.member])
        if call:
            call.paid += posted.amount
            members.add(posted.member)
    members.update(action.review(state, sums, emitter, changes))
    return members


def _next_raise(sums: RunningSums, call: OpenCall) -> tuple[float, float]:
    """Returns the shortfall above which a call is raised, and the time until which that holds.

    For `call_raise_seconds` after a call is opened or raised, only an urgent shortfall raises it.
    """
    settings = sums.settings
    _, now = sums.seq_and_time
    grown = call.asked * (1 + settings.call_raise)
    wait_ends = call.called_at + settings.call_raise_seconds
    if now >= wait_ends or not settings.call_raise_seconds:
        return grown, math.inf
    urgent = call.asked + (settings.urgent_call or math.inf)
    return max(grown, urgent), wait_ends


def _opening_thresholds(state: State, sums: RunningSums, member: int) -> tuple[float, float]:
    """Returns two shortfalls: above the first a call opens after `call_wait_seconds`, and above the second at once."""
    settings = sums.settings
    if settings.assume_funded and not state.pledges.funded:
        return math.inf, math.inf
    waived = state.held_alerts.waived.get(state.members.listed[member], 0.0) * (1 + settings.call_raise)
    unpayable = CENT if member in state.debts.owed else 0.0  # A payment in whole cents may leave this much.
    usual = max(settings.call_threshold * sums.arrays.collateral[member], settings.minimum_call, waived, unpayable)
    urgent = max(settings.urgent_call or math.inf, waived)
    return usual, urgent


def _consider_new_call(state: State, sums: RunningSums, emitter: AlertEmitter, member: int) -> None:
    """Opens a call for a member who has none, if its shortfall needs one. Or it starts or ends the wait for one."""
    name = state.members.listed[member]
    shortfall = float(sums.arrays.shortfall[member])
    seq, now = sums.seq_and_time
    usual, urgent = _opening_thresholds(state, sums, member)
    since = state.held_alerts.short_since.pop(name, now)
    has_lasted = now >= since + sums.settings.call_wait_seconds
    if shortfall > urgent or (shortfall > usual and has_lasted):
        call = OpenCall(
            id=call_id(seq, name),
            amount=shortfall,
            asked=shortfall,
            opened=now,
            called_at=now,
            due=now + sums.settings.call_deadline_seconds,
            cause=sums.cause(member),
        )
        state.alert_state.calls[name] = call
        state.held_alerts.waived.pop(name, None)
        _report(emitter, sums, "opened", name, call, shortfall)
    elif shortfall > usual:
        state.held_alerts.short_since[name] = since


def _review_open_call(
    state: State, sums: RunningSums, emitter: AlertEmitter, member: int, changes: ChangeSet | None
) -> None:
    """Ends a member's call if it is waived or met. Otherwise the call may go overdue, and be raised or lowered."""
    name = state.members.listed[member]
    shortfall = float(sums.arrays.shortfall[member])
    _, now = sums.seq_and_time
    call = state.alert_state.calls[name]
    if name in state.held_alerts.waived or not call.outstanding(shortfall):
        _end_call(state, sums, emitter, member, changes)
        return

    if now >= call.due and not call.overdue:
        call.overdue = True
        _report(emitter, sums, "overdue", name, call, shortfall)
    raise_above, _ = _next_raise(sums, call)
    if shortfall > raise_above:
        call.amount = call.asked = shortfall
        call.paid = 0.0
        call.called_at = now
        call.cause = sums.cause(member)
        _report(emitter, sums, "raised", name, call, shortfall)
    elif shortfall <= _LOWERED_SHARE * call.outstanding(float(sums.arrays.shortfall_before[member])):
        call.asked = shortfall
        call.paid = 0.0
        lowered = call.as_published(name, shortfall)
        emitter.emit(
            CallLoweredAlert(state="lowered", summary=CallSummary.of(lowered), call=lowered), name, sums.seq_and_time
        )


def _end_call(state: State, sums: RunningSums, emitter: AlertEmitter, member: int, changes: ChangeSet | None) -> None:
    name = state.members.listed[member]
    by = changes.event.by if changes and changes.event else None
    reason = _why_met(state, sums, member, changes)
    ended = state.alert_state.calls.pop(name).as_published(name, 0.0)
    alert = MarginCallMetAlert(state="met", summary=CallSummary.of(ended), reason=reason, by=by or UNSET)
    emitter.emit(alert, name, sums.seq_and_time)


def _why_met(state: State, sums: RunningSums, member: int, changes: ChangeSet | None) -> MetReason:
    """Returns what has taken away the last of a member's call."""
    close = changes.close if changes else None
    if state.members.listed[member] in state.held_alerts.waived:
        return "waived"
    if (changes and changes.posted) or (close and sums.settings.assume_funded):
        return "paid"
    cause = sums.scalars["cause"]
    if cause == OTHERS_TRADES:
        # A trade also moves the mark. If that alone left a shortfall, the change of positions has done the rest.
        return "positions" if sums.arrays.shortfall_priced[member] > 0 else "prices"
    if cause == PRICES:
        return "positions" if close and member in close.released else "prices"
    return "settings"


def _report(
    emitter: AlertEmitter, sums: RunningSums, step: OpenCallState, name: str, call: OpenCall, shortfall: float
) -> None:
    summary = CallSummary.of(call.as_published(name, shortfall))
    emitter.emit(MarginCallAlert(state=step, summary=summary), name, sums.seq_and_time)
