"""Reports a day with trades or prices that has ended without a close."""

import datetime as dt
import math

from riskcore.alerts.emitter import AlertEmitter
from riskcore.alerts.kinds import CloseMissingAlert
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    calendar = state.calendar
    if not (changes.everything or calendar.now >= calendar.next_end):
        return
    calendar.next_end = min((end for end in calendar.open_days.values() if end > calendar.now), default=math.inf)
    ended = [str(day) for day, end in calendar.open_days.items() if end <= calendar.now]
    for day, transition in emitter.reconcile(CloseMissingAlert, ended):
        emitter.emit(CloseMissingAlert(state=transition, date=dt.date.fromisoformat(day)), day)
