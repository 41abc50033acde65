"""Reports an event whose time is far ahead of its arrival.

A wrong clock does that to every event, so the alert is raised once, and stays until such events stop.
"""

import math

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import ClockAheadAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet

QUIET_SECONDS = 900.0
"""The alert clears when no such event has come for this much event time."""


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    arrivals = state.arrivals
    now = state.calendar.now
    if lead := changes.clock_lead:
        arrivals.doubted_until = now + QUIET_SECONDS
        emitter.emit_if_changed(ClockAheadAlert(state="raised", source=lead.source, seconds=round(lead.seconds, 3)))
    elif now >= arrivals.doubted_until or (changes.everything and arrivals.doubted_until == math.inf):
        arrivals.doubted_until = math.inf
        emitter.emit_if_changed(ClockAheadAlert(state="cleared"))
