"""A closing price or rate has been put right. What was published with the wrong one stands, so people must hear."""

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(_: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    for each in changes.corrected:
        emitter.emit(
            "close_corrected",
            "corrected",
            f"{each.what}:{each.name}",
            date=each.date,
            instrument=each.name,
            price=each.price,
            previous_price=each.previous_price,
        )
