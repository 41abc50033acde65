"""What a person has done: an action on a call, a payment, or any other event that somebody has signed."""

from typing import Any

import msgspec

from riskcore.alerts.emitter import AlertEmitter, signature
from riskcore.events import CallAction, Collateral, Payment, SettingsChange, StressPeriod
from riskcore.kernel import RunningSums
from riskcore.outputs import excerpt
from riskcore.state import State
from riskcore.state.changes import ChangeSet
from riskcore.zone import Zone

_DONE = {"acknowledge": "acknowledged", "extend": "extended", "waive": "waived"}
_TOLD_BY_OTHER_RULES = (SettingsChange, StressPeriod)


def review(state: State, sums: RunningSums, emitter: AlertEmitter, changes: ChangeSet) -> list[int]:
    """Returns the member whom it concerns, if any."""
    event = changes.event
    if isinstance(event, CallAction):
        return [_carry_out(state, sums, emitter, event)]
    if not event or isinstance(event, _TOLD_BY_OTHER_RULES) or not (event.by or isinstance(event, Payment)):
        return []
    fields: dict[str, Any] = signature(event) | {"detail": excerpt(msgspec.json.encode(event.unsigned()).decode())}
    if name := getattr(event, "member", ""):
        fields |= {"member": name} | _open_call(state, sums, name)
    if isinstance(event, Collateral | Payment):
        fields["amount"] = float(event.amount)
    if isinstance(event, Payment) and changes.posted and (confirmed := float(event.amount) - changes.posted[1]):
        fields["presumed_paid"] = confirmed
    if isinstance(event, Collateral) and event.asset:
        fields["instrument"] = event.asset
    emitter.emit("action", str(event.__struct_config__.tag), name, **fields)
    return [state.members.numbers[name]] if name else []


def _carry_out(state: State, sums: RunningSums, emitter: AlertEmitter, event: CallAction) -> int:
    name, call = next(each for each in state.alert_state.calls.items() if each[1].id == event.call_id)
    shortfall = float(sums.arrays.shortfall[state.members.numbers[name]])
    if event.due:
        call.due, call.overdue = Zone(state.settings.timezone).locate(event.due)[0], False
    elif event.action == "acknowledge":
        call.acknowledged_by = event.by
    else:
        state.held_alerts.waived[name] = max(shortfall, 0.0)
    fields = call.fields(name, shortfall) | signature(event) | _open_call(state, sums, name)
    emitter.emit("call_action", _DONE[event.action], name, **fields)
    return state.members.numbers[name]


def _open_call(state: State, sums: RunningSums, name: str) -> dict[str, Any]:
    call = state.alert_state.calls.get(name)
    return {"call": call.shown(name, float(sums.arrays.shortfall[state.members.numbers[name]]))} if call else {}
