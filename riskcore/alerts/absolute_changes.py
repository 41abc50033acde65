"""A future's price has come to zero or below, or it follows a month whose has. From now on it is margined in points."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    for name, price in changes.made_absolute:
        scale = state.market.contracts[name].fixed_scale
        emitter.emit("absolute_changes", "began", name, instrument=name, price=price, scale=scale)
