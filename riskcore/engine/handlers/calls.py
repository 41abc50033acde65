"""What the desk does about an open call."""

from riskcore.engine.context import HandlerContext
from riskcore.events import CallAction
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.calendar import moment


def on_call_action(context: HandlerContext, event: CallAction) -> None:
    """It only checks. `riskcore.alerts.action` carries it out, since the call may first have to go overdue."""
    state = context.state
    call = next((each for each in state.alert_state.calls.values() if each.id == event.call_id), None)
    if call is None:
        member = event.call_id.partition("-")[2]
        other = (
            f"; {member} has call {state.alert_state.calls[member].id!r} now"
            if member in state.alert_state.calls
            else ""
        )
        raise Refusal(RejectReason.INVALID, f"call {event.call_id!r} is not open{other}")
    now = max(context.clock.locate(event.time)[0], state.calendar.now) if event.time else state.calendar.now
    if event.action == "acknowledge" and call.acknowledged_by:
        raise Refusal(RejectReason.DUPLICATE, f"{call.acknowledged_by} has acknowledged this call already")
    if event.due and context.clock.zone.locate(event.due)[0] <= max(call.due, now):
        what = f"the call is due at {moment(call.due)}" if call.due > now else f"the book's time is {moment(now)}"
        raise Refusal(RejectReason.INVALID, f"due {event.due} is no extension: {what}")
    state.calendar.move_on(now)
