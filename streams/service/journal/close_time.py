"""Closes days by the setting `close_time`. A day closes just before the first event that is later than that time.

Every reader of the journal works that out for itself. A close that the service wrote would land at the journal's end,
which after an outage is days too late.
"""

import datetime as dt
import math
from collections.abc import Sequence

from riskcore import Engine
from riskcore.events import Clock, Close, Event, SettingsChange, Unreadable
from riskcore.state.calendar import as_datetime
from riskcore.zone import Zone


class CloseTime:
    """Finds where closes fall among events that arrived at `received`, in POSIX seconds.

    It takes the engine's settings as they are when it is made, so make another after the engine has applied events.
    """

    def __init__(self, engine: Engine, received: float) -> None:
        settings = engine.settings
        self._calendar = engine.calendar
        self._zone = Zone(settings.timezone)
        self._time_of_day = dt.time.fromisoformat(settings.close_time)
        self._latest_credible = received + settings.max_clock_skew_seconds

    def due_close(self, after_ordinal: int, coming: Event | Unreadable | None) -> list[Event | Unreadable]:
        """Returns the events that close the first open day after `after_ordinal`, if that is due before `coming`.

        They are a `Close`, preceded by a `Clock` if the book's time has yet to reach the closing time. The list is
        empty if no close is due.
        """
        now = self._calendar.now
        date = min((day for day in self._calendar.open_days if day.toordinal() > after_ordinal), default=None)
        if date is None:
            return []
        closing = self._closing_time(date)
        if closing > max(now, self._time_of(coming)):
            return []
        if closing <= now:
            return [Close(date=date)]
        return [Clock(time=as_datetime(closing)), Close(date=date)]

    def end_of_run(self, events: Sequence[Event | Unreadable], start: int) -> int:
        """Returns the end of the run of events from `start` within which no close can fall due.

        The run has at least one event. It ends after a `Clock`, which may move time by any amount, and after a
        `SettingsChange`, which may change the closing time.
        """
        next_closing = self._next_closing_time()
        for index in range(start, len(events)):
            event = events[index]
            if self._time_of(event) >= next_closing:
                return max(index, start + 1)
            if type(event) in (Clock, SettingsChange):
                return index + 1
        return len(events)

    def _closing_time(self, date: dt.date) -> float:
        """Returns when that day closes, in POSIX seconds."""
        seconds, _ = self._zone.locate(dt.datetime.combine(date, self._time_of_day))
        return seconds

    def _next_closing_time(self) -> float:
        """Returns the first closing time after the book's time, or minus infinity while the book has no time."""
        now = as_datetime(self._calendar.now)
        if now is None:
            return -math.inf
        _, today = self._zone.locate(now)
        closing = self._closing_time(today)
        if closing > self._calendar.now:
            return closing
        return self._closing_time(today + dt.timedelta(days=1))

    def _time_of(self, event: Event | Unreadable | None) -> float:
        """Returns the time that the book is certain to reach with this event, in POSIX seconds.

        That is minus infinity if the event has no time, or one too far ahead of its arrival to be believed.
        """
        time = dt.datetime.combine(event.date, dt.time()) if type(event) is Close else getattr(event, "time", None)
        if not time:
            return -math.inf
        seconds, _ = self._zone.locate(time)
        return seconds if seconds <= self._latest_credible else -math.inf
