"""What the desk does about an open call."""

from riskcore.engine.editor import Editor
from riskcore.events import CallAction
from riskcore.outputs import Refusal, RejectReason
from riskcore.state.calendar import moment


def on_call_action(editor: Editor, event: CallAction) -> None:
    """It only checks. `riskcore.alerts.action` carries it out, since the call may first have to go overdue."""
    state = editor.state
    call = next((each for each in state.told.calls.values() if each.id == event.call_id), None)
    if call is None:
        member = event.call_id.partition("-")[2]
        other = f"; {member} has call {state.told.calls[member].id!r} now" if member in state.told.calls else ""
        raise Refusal(RejectReason.INVALID, f"call {event.call_id!r} is not open{other}")
    now = max(editor.clock.locate(event.time)[0], state.calendar.now) if event.time else state.calendar.now
    if event.action == "acknowledge" and call.acknowledged_by:
        raise Refusal(RejectReason.DUPLICATE, f"{call.acknowledged_by} has acknowledged this call already")
    if event.due and editor.clock.zone.locate(event.due)[0] <= max(call.due, now):
        what = f"the call is due at {moment(call.due)}" if call.due > now else f"the book's time is {moment(now)}"
        raise Refusal(RejectReason.INVALID, f"due {event.due} is no extension: {what}")
    state.calendar.move_on(now)
