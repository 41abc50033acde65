"""A close named a price or a rate that cannot be one. The day has closed all the same, with that one at its mark."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(_: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    for name, why in dict(changes.refused).items():  # A stock and a currency of one name get one alert.
        emitter.emit("price_refused", "raised", name, instrument=name, date=changes.closed, detail=why)
