"""Reports what a person has done: an action on a call, a payment, or any other event that is signed with `by`."""

import msgspec
from msgspec import UNSET, UnsetType

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import ActionAlert, CallActionAlert, CallActionState, CallSummary
from riskcore.events import CallAction, Collateral, Event, Payment, SettingsChange, StressPeriod
from riskcore.kernel import RunningSums
from riskcore.outputs import Call, excerpt
from riskcore.state import State
from riskcore.state.changes import ChangeSet
from riskcore.zone import Zone

_REPORTED_BY_OTHER_RULES = (SettingsChange, StressPeriod)


def review(state: State, sums: RunningSums, emitter: AlertEmitter, changes: ChangeSet) -> list[int]:
    """Reports the event if it is such an action. Returns the member whom it concerns, in a list that may be empty."""
    event = changes.event
    if isinstance(event, CallAction):
        return [_carry_out(state, sums, emitter, event)]
    if not event or isinstance(event, _REPORTED_BY_OTHER_RULES):
        return []
    if not (event.by or isinstance(event, Payment)):
        return []

    name: str = getattr(event, "member", "")
    asset = event.asset if isinstance(event, Collateral) else None
    alert = ActionAlert(
        state=str(event.__struct_config__.tag),
        detail=excerpt(msgspec.json.encode(event.unsigned()).decode()),
        by=event.by or UNSET,
        reason=event.reason or UNSET,
        member=name or UNSET,
        call=_open_call(state, sums, name) if name else UNSET,
        amount=float(event.amount) if isinstance(event, Collateral | Payment) else UNSET,
        presumed_paid=_confirmed_part(event, changes) or UNSET,
        instrument=asset or UNSET,
    )
    emitter.emit(alert, name)
    return [state.members.numbers[name]] if name else []


def _confirmed_part(event: Event, changes: ChangeSet) -> float:
    """Returns the part of a payment that only confirms what a close has presumed paid, or 0 for any other event."""
    if isinstance(event, Payment) and changes.posted:
        return float(event.amount) - changes.posted.amount
    return 0.0


def _open_call(state: State, sums: RunningSums, name: str) -> Call | UnsetType:
    call = state.alert_state.calls.get(name)
    if not call:
        return UNSET
    return call.as_published(name, float(sums.arrays.shortfall[state.members.numbers[name]]))


def _carry_out(state: State, sums: RunningSums, emitter: AlertEmitter, event: CallAction) -> int:
    """Extends, acknowledges or waives a call, and reports that. Returns the call's member.

    The event's handler has checked that the call is open. A waived call is ended by `margin_call`, after this.
    """
    name, call = next((name, call) for name, call in state.alert_state.calls.items() if call.id == event.call_id)
    member = state.members.numbers[name]
    shortfall = float(sums.arrays.shortfall[member])

    done: CallActionState
    if event.due:
        call.due = Zone(state.settings.timezone).locate(event.due)[0]
        call.overdue = False
        done = "extended"
    elif event.action == "acknowledge":
        call.acknowledged_by = event.by
        done = "acknowledged"
    else:
        state.held_alerts.waived[name] = max(shortfall, 0.0)
        done = "waived"

    published = call.as_published(name, shortfall)
    alert = CallActionAlert(
        state=done,
        summary=CallSummary.of(published),
        call=published,
        by=event.by or UNSET,
        reason=event.reason or UNSET,
    )
    emitter.emit(alert, name)
    return member
