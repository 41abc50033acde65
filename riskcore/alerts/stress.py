"""Reports that the market is in stress, whether the stress model says so or an operator does."""

from msgspec import UNSET

from riskcore.alerts.emitter import AlertEmitter, raised_if
from riskcore.alerts.kinds import StressAlert, StressPeriodAlert, StressUnscoredAlert
from riskcore.events import StressPeriod
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not (changes.everything or changes.policy):
        return
    stress = state.stress
    if changes.lost_stress_score:
        emitter.emit(StressUnscoredAlert(state="unscored", missing=", ".join(stress.lacking(state.calendar.now))))
    emitter.emit_if_changed(StressAlert(state=raised_if(stress.indicated), probability=stress.probability))

    event = changes.event
    if isinstance(event, StressPeriod):
        alert = StressPeriodAlert(
            state="declared" if event.active else "ended",
            detail=event.reason or "",
            by=event.by or UNSET,
            reason=event.reason or UNSET,
        )
        emitter.emit(alert)
