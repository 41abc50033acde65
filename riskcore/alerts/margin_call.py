"""A member's shortfall opens a call and raises it, and time makes it overdue. It is met when nothing is outstanding.

After a `call_lowered` alert the call's `amount` stays, but payments and raises are judged against the lower figure.
"""

import math
from collections.abc import Iterable

import numpy as np

from riskcore.alerts import action
from riskcore.alerts.emitter import AlertEmitter, signature
from riskcore.kernel import RunningSums
from riskcore.kernel.arrays import OTHERS_TRADES, PRICES
from riskcore.state import State
from riskcore.state.alert_state import OpenCall, call_id
from riskcore.state.changes import ChangeSet
from riskcore.state.debts import CENT

_COLLAPSE = 0.1
"""One event that leaves so little of what was outstanding has most likely put a wrong price or trade right."""


def review(state: State, sums: RunningSums, emitter: AlertEmitter, changes: ChangeSet | None = None) -> list[int]:
    """`changes` is given for an event that is judged at once. Returns the members of whose call there is news."""
    k, calls, names, (_, now) = sums.arrays, state.alert_state.calls, state.members.listed, sums.at
    told, news = len(emitter.alerts), set[int]()
    members = np.flatnonzero((k.shortfall > k.shortfall_ceiling) | (k.shortfall <= k.shortfall_floor) | (k.due <= now))
    # Deadlines first: a call that this very event meets, but too late, was overdue until then.
    for member in members.tolist():
        if (call := calls.get(names[member])) and now > call.due and not call.overdue:
            call.overdue = True
            _tell(emitter, sums, "overdue", names[member], call, float(k.shortfall_before[member]))
    if changes:
        if changes.posted and (call := calls.get(names[changes.posted[0]])):
            call.paid += changes.posted[1]
            news.add(changes.posted[0])
        news.update(action.review(state, sums, emitter, changes))

    concerned = sorted({*members.tolist(), *news})
    for member in concerned:
        if names[member] in calls:
            _follow(state, sums, emitter, member, changes)
        if names[member] not in calls:  # What shortfall a met call leaves is judged afresh.
            _consider(state, sums, emitter, member)
    set_thresholds(state, sums, concerned)
    return sorted(news.union(state.members.numbers[each.member] for each in emitter.alerts[told:] if each.member))


def end_those_of_strangers(state: State, emitter: AlertEmitter) -> None:
    """Another version of the model may have called a member whose every event this one has refused."""
    for name in [name for name in state.alert_state.calls if name not in state.members.numbers]:
        emitter.emit("margin_call", "met", name, **state.alert_state.calls.pop(name).fields(name, 0.0))


def set_thresholds(state: State, sums: RunningSums, members: Iterable[int]) -> None:
    k, settings = sums.arrays, sums.settings
    for member in members:
        name = state.members.listed[member]
        if call := state.alert_state.calls.get(name):
            collapsed, (ceiling, rested) = _COLLAPSE * (call.asked - call.paid), _next_raise(sums, call)
            floor = max(collapsed, 0.0) if k.shortfall[member] > collapsed else 0.0
            due = min(math.inf if call.overdue else call.due, rested)
        elif name in state.held_alerts.short_since:
            floor, ceiling = _thresholds(state, sums, member)
            due = state.held_alerts.short_since[name] + settings.call_wait_seconds
        else:
            floor, ceiling, due = -math.inf, min(_thresholds(state, sums, member)), math.inf
        k.shortfall_floor[member], k.shortfall_ceiling[member], k.due[member] = floor, ceiling, due
    sums.scalars["calls_due"] = k.due.min()


def _next_raise(sums: RunningSums, call: OpenCall) -> tuple[float, float]:
    """The shortfall above which it is raised, and the time at which that changes."""
    settings = sums.settings
    grown, rested = call.asked * (1 + settings.call_raise), call.called_at + settings.call_raise_seconds
    if sums.at[1] >= rested or not settings.call_raise_seconds:
        return grown, math.inf
    return max(grown, call.asked + (settings.urgent_call or math.inf)), rested


def _thresholds(state: State, sums: RunningSums, member: int) -> tuple[float, float]:
    """Above the first a shortfall is called once it has lasted, and above the second at once."""
    settings = sums.settings
    if settings.assume_funded and not state.pledges.funded:
        return math.inf, math.inf
    waived = state.held_alerts.waived.get(state.members.listed[member], 0.0) * (1 + settings.call_raise)
    unpayable = CENT if member in state.debts.owed else 0.0  # What a payment in whole cents has left.
    usual = max(settings.call_threshold * sums.arrays.collateral[member], settings.minimum_call, waived, unpayable)
    return usual, max(settings.urgent_call or math.inf, waived)


def _consider(state: State, sums: RunningSums, emitter: AlertEmitter, member: int) -> None:
    name, shortfall, (seq, now) = state.members.listed[member], float(sums.arrays.shortfall[member]), sums.at
    (usual, urgent), since = _thresholds(state, sums, member), state.held_alerts.short_since.pop(name, now)
    if shortfall > urgent or (shortfall > usual and now >= since + sums.settings.call_wait_seconds):
        due, cause = now + sums.settings.call_deadline_seconds, sums.cause(member)
        call = OpenCall(
            id=call_id(seq, name), amount=shortfall, asked=shortfall, opened=now, called_at=now, due=due, cause=cause
        )
        state.alert_state.calls[name] = call
        state.held_alerts.waived.pop(name, None)
        _tell(emitter, sums, "opened", name, call, shortfall)
    elif shortfall > usual:
        state.held_alerts.short_since[name] = since


def _follow(state: State, sums: RunningSums, emitter: AlertEmitter, member: int, changes: ChangeSet | None) -> None:
    name, shortfall, now = state.members.listed[member], float(sums.arrays.shortfall[member]), sums.at[1]
    call = state.alert_state.calls[name]
    if name in state.held_alerts.waived or not call.outstanding(shortfall):
        by = signature(changes.event if changes else None).get("by")
        why = {"reason": _reason(state, sums, member, changes)} | ({"by": by} if by else {})
        _tell(emitter, sums, "met", name, state.alert_state.calls.pop(name), 0.0, **why)
        return
    if now >= call.due and not call.overdue:
        call.overdue = True
        _tell(emitter, sums, "overdue", name, call, shortfall)
    if shortfall > _next_raise(sums, call)[0]:
        call.amount = call.asked = shortfall
        call.paid, call.called_at, call.cause = 0.0, now, sums.cause(member)
        _tell(emitter, sums, "raised", name, call, shortfall)
    elif shortfall <= _COLLAPSE * call.outstanding(float(sums.arrays.shortfall_before[member])):
        call.asked, call.paid = shortfall, 0.0
        emitter.emit(
            "call_lowered", "lowered", name, sums.at, **call.fields(name, shortfall), call=call.shown(name, shortfall)
        )


def _reason(state: State, sums: RunningSums, member: int, changes: ChangeSet | None) -> str:
    """What has taken away the last of a call."""
    cause = sums.scalars["cause"]
    if state.members.listed[member] in state.held_alerts.waived:
        return "waived"
    if changes and (changes.posted or (changes.closed and sums.settings.assume_funded)):
        return "paid"
    if cause == OTHERS_TRADES:
        return "positions" if sums.arrays.shortfall_priced[member] > 0 else "prices"
    if cause == PRICES:
        return "positions" if changes and member in changes.released else "prices"
    return "settings"


def _tell(
    emitter: AlertEmitter, sums: RunningSums, said: str, name: str, call: OpenCall, shortfall: float, **more: str
) -> None:
    emitter.emit("margin_call", said, name, sums.at, **call.fields(name, shortfall), **more)
