"""Reports a price or a rate that a close could not use. The day has closed anyway, with that one at its mark."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import PriceRefusedAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(_: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not changes.close:
        return
    for name, why in dict(changes.close.refused).items():  # A stock and a currency of one name get one alert.
        emitter.emit(PriceRefusedAlert(state="raised", instrument=name, date=changes.close.date, detail=why), name)
