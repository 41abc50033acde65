"""Reports when the chosen margin method has failed at a refit, so that VaR is charged in its place."""

from riskcore.alerts.emitter import AlertEmitter, raised_if
from riskcore.alerts.kinds import MarginMethodAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if changes.refit:
        failure = changes.refit.method_failure
        emitter.emit_if_changed(MarginMethodAlert(state=raised_if(bool(failure)), detail=failure))
