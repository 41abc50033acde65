"""Reports a future that has gone over to being margined in points.

That happens when its price comes to zero or below, or when it is a new month that follows one which has gone over.
"""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import AbsoluteChangesAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    for name, price in changes.made_absolute:
        scale = state.market.contracts[name].fixed_scale
        emitter.emit(AbsoluteChangesAlert(state="began", instrument=name, price=price, scale=scale), name)
