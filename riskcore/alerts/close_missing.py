"""A day with trades or prices that has ended without a close."""

import datetime as dt
import math

from riskcore.alerts.emitter import AlertEmitter
from riskcore.state import State
from riskcore.state.changes import ChangeSet


def review(state: State, changes: ChangeSet, emitter: AlertEmitter) -> None:
    calendar = state.calendar
    if changes.everything or calendar.now >= calendar.next_end:
        calendar.next_end = min((end for end in calendar.open_days.values() if end > calendar.now), default=math.inf)
        ended = [str(day) for day, end in calendar.open_days.items() if end <= calendar.now]
        emitter.reconcile_subjects("close_missing", ended, lambda day: {"date": dt.date.fromisoformat(day)})
