"""The market is in stress, by the stress model or by an operator's word."""

from riskcore.alerts.emitter import AlertEmitter, signature
from riskcore.events import StressPeriod
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if changes.everything or changes.policy:
        if changes.lost_stress_score:
            emitter.emit("stress", "unscored", missing=", ".join(state.stress.lacking(state.calendar.now)))
        emitter.reconcile_book_alert("stress", state.stress.indicated, probability=state.stress.probability)
        if isinstance(period := changes.event, StressPeriod):
            said = "declared" if period.active else "ended"
            emitter.emit("stress_period", said, detail=period.reason or "", **signature(period))
