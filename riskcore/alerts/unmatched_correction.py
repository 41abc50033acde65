"""A correction whose trade has not come by its day's close. It may have a wrong id, and waits until the day settles."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    for name, trade_id in changes.unmatched:
        emitter.emit("unmatched_correction", "raised", str([name, trade_id]), instrument=name, trade_id=trade_id)
