"""The emitter, through which every rule emits its alerts."""

from collections.abc import Collection

from msgspec.structs import replace

from riskcore.alerts.kinds import AlertBody, StandingAlert, Transition
from riskcore.outputs import Alert
from riskcore.state import State
from riskcore.state.calendar import as_datetime


class AlertEmitter:
    """Gives alerts their ids and collects them. It also keeps track of which standing alerts are raised."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.alerts: list[Alert] = []
        """The alerts that have been emitted since the engine last took them."""

    def emit(self, body: AlertBody, subject: str = "", at: tuple[int, float] | None = None) -> None:
        """Emits an alert. `subject` ends its id, and sets it apart from the event's other alerts of that kind.

        `at` is the seq and the time of the alert's event, by default the last one that was handled. A rule on the
        kernel's figures must give it, because the kernel may be some events behind. An alert then has the same id
        however the events are batched, and whenever they are read again.
        """
        seq, now = at or (self._state.seq, self._state.calendar.now)
        alert_id = f"{seq}:{body.kind}:{body.state}"
        if subject:
            alert_id += f":{subject}"
        self.alerts.append(body.to_alert(alert_id, seq, as_datetime(now)))

    def reconcile(self, alert_type: type[StandingAlert], subjects: Collection[str]) -> list[tuple[str, Transition]]:
        """Records that exactly these subjects are raised. Returns those that this raises or clears, sorted.

        The caller must emit an alert for each subject that is returned.
        """
        raised = self._state.alert_state.raised
        before = set(raised.get(alert_type.kind, ()))
        raised[alert_type.kind] = list(subjects)
        changed = sorted(before.symmetric_difference(subjects))
        return [(subject, "cleared" if subject in before else "raised") for subject in changed]

    def emit_if_changed(self, body: StandingAlert) -> None:
        """Emits a standing alert on the whole book, unless it is in that state already."""
        subjects = [""] if body.state == "raised" else []
        # After an upgrade, this also clears any subjects that another version of the model gave this kind.
        for subject, transition in self.reconcile(type(body), subjects):
            self.emit(replace(body, state=transition), subject)


def raised_if(condition: bool) -> Transition:
    return "raised" if condition else "cleared"
