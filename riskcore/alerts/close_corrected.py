"""Reports a corrected closing price or rate. What was published with the wrong one stands, so people must know."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import CloseCorrectedAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(_: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    if not changes.close_correction:
        return
    for corrected in changes.close_correction.prices:
        alert = CloseCorrectedAlert(
            state="corrected",
            date=corrected.date,
            instrument=corrected.name,
            price=corrected.price,
            previous_price=corrected.previous_price,
        )
        emitter.emit(alert, f"{corrected.what}:{corrected.name}")
