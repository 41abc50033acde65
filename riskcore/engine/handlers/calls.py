"""The handler of an action on an open call: an acknowledgement, an extension or a waiver."""

from riskcore.engine.context import HandlerContext
from riskcore.events import CallAction
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State
from riskcore.state.alert_state import OpenCall
from riskcore.state.calendar import as_datetime


def on_call_action(context: HandlerContext, event: CallAction) -> None:
    """Checks an action on a call, and moves the book's time on to it.

    `riskcore.alerts.action` carries the action out, because the call may first have to go overdue.
    """
    state = context.state
    call = _open_call(state, event.call_id)
    now = state.calendar.now
    if event.time:
        time, _ = context.clock.locate(event.time)
        now = max(time, now)
    if event.action == "acknowledge" and call.acknowledged_by:
        raise Refusal(RejectReason.DUPLICATE, f"{call.acknowledged_by} has acknowledged this call already")
    if event.due and context.clock.zone.locate(event.due)[0] <= max(call.due, now):
        why = (
            f"the call is due at {as_datetime(call.due)}"
            if call.due > now
            else f"the book's time is {as_datetime(now)}"
        )
        raise Refusal(RejectReason.INVALID, f"due {event.due} is no extension: {why}")
    state.calendar.move_on(now)


def _open_call(state: State, call_id: str) -> OpenCall:
    """Returns the open call that has this id, or refuses the event."""
    calls = state.alert_state.calls
    for call in calls.values():
        if call.id == call_id:
            return call
    member = call_id.partition("-")[2]
    hint = f"; {member} has call {calls[member].id!r} now" if member in calls else ""
    raise Refusal(RejectReason.INVALID, f"call {call_id!r} is not open{hint}")
