"""Reports a correction whose trade has not come by the close of its day.

The correction may have a wrong id. It goes on waiting for the trade until its day settles.
"""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import UnmatchedCorrectionAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not changes.close:
        return
    for name, trade_id in changes.close.unmatched:
        alert = UnmatchedCorrectionAlert(state="raised", instrument=name, trade_id=trade_id)
        emitter.emit(alert, str([name, trade_id]))
