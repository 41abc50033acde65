"""An event was stamped far ahead of its arrival. A wrong clock stamps every event so, and is told once."""

import math

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet

QUIET_SECONDS = 900.0
"""It clears when no such event has come for this long."""


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    arrivals, now = state.arrivals, state.calendar.now
    if changes.ahead:
        arrivals.doubted_until = now + QUIET_SECONDS
        emitter.reconcile_book_alert("clock_ahead", True, source=changes.ahead[0], seconds=round(changes.ahead[1], 3))
    elif now >= arrivals.doubted_until or (changes.everything and arrivals.doubted_until == math.inf):
        arrivals.doubted_until = math.inf
        emitter.reconcile_book_alert("clock_ahead", False)
