"""What every rule speaks through."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from riskcore.events import Event
from riskcore.outputs import Alert
from riskcore.state import State
from riskcore.state.calendar import moment


def signature(event: Event | None) -> dict[str, Any]:
    """Who has sent an event and why, as far as it says."""
    return {name: text for name in ("by", "reason") if (text := getattr(event, name, None))}


class AlertEmitter:
    def __init__(self, state: State) -> None:
        self._state = state
        self.alerts: list[Alert] = []

    def emit(
        self, kind: str, state: str, subject: str = "", at: tuple[int, float] | None = None, **fields: Any
    ) -> None:
        """`at` is the event's seq and time, if it is not the last. So an id is the same whenever that is read again."""
        seq, now = at or (self._state.seq, self._state.calendar.now)
        name = f"{seq}:{kind}:{state}" + (subject and f":{subject}")
        self.alerts.append(Alert(id=name, seq=seq, time=moment(now), kind=kind, state=state, **fields))

    def reconcile_subjects(
        self, kind: str, subjects: Collection[str], fields: Callable[[str], Mapping[str, Any]]
    ) -> None:
        """Raises those of these subjects that are not raised yet, and clears all others."""
        before = set(self._state.alert_state.raised.get(kind, ()))
        self._state.alert_state.raised[kind] = list(subjects)
        for subject in sorted(before.symmetric_difference(subjects)):
            self.emit(kind, "cleared" if subject in before else "raised", subject, **fields(subject))

    def reconcile_book_alert(self, kind: str, holds: bool, **fields: Any) -> None:
        """The same for an alert on the whole book."""
        self.reconcile_subjects(kind, [""] if holds else [], lambda _: fields)
