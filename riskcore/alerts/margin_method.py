"""The chosen margin method has failed at a refit, so VaR is charged in its place."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if changes.refit:
        emitter.reconcile_book_alert("margin_method", bool(changes.method_failure), detail=changes.method_failure)
