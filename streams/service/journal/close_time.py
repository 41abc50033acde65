"""The setting `close_time`: a day closes at its place among the events, which is before the first one that is later.

Every reader of the journal works that out for itself. A close that the service wrote would land at the journal's end,
which after an outage is days too late.
"""

import datetime as dt
import math
from collections.abc import Sequence

from riskcore import Engine
from riskcore.events import Clock, Close, Event, SettingsChange, Unreadable
from riskcore.state.calendar import moment
from riskcore.zone import Zone


class CloseTime:
    """For the engine as it is now, and events that arrived at `received`."""

    def __init__(self, engine: Engine, received: float) -> None:
        settings = engine.settings
        self._calendar, self._zone = engine.calendar, Zone(settings.timezone)
        self._clock = dt.time.fromisoformat(settings.close_time)
        self._latest_believed = received + settings.max_clock_skew_seconds

    def due(self, after: int, coming: Event | Unreadable | None) -> list[Event | Unreadable]:
        """What closes the first open day past the ordinal `after`, if that must happen before the coming event."""
        now = self._calendar.now
        date = min((day for day in self._calendar.open_days if day.toordinal() > after), default=None)
        if date is None or (closing := self._closing(date)) > max(now, self._time_of(coming)):
            return []
        return [Close(date=date)] if closing <= now else [Clock(time=moment(closing)), Close(date=date)]

    def stretch(self, events: Sequence[Event | Unreadable], start: int) -> int:
        """The end of the events from `start` on between which no day can fall due. There is at least one."""
        limit = self._next_closing()
        for index in range(start, len(events)):
            if self._time_of(event := events[index]) >= limit:
                return max(index, start + 1)
            if type(event) in (Clock, SettingsChange):
                return index + 1
        return len(events)

    def _closing(self, date: dt.date) -> float:
        return self._zone.locate(dt.datetime.combine(date, self._clock))[0]

    def _next_closing(self) -> float:
        if (now := moment(self._calendar.now)) is None:
            return -math.inf
        today = self._zone.locate(now)[1]
        closing = self._closing(today)
        return closing if closing > self._calendar.now else self._closing(today + dt.timedelta(days=1))

    def _time_of(self, event: Event | Unreadable | None) -> float:
        """How far it moves the book's time, as far as that is certain."""
        time = dt.datetime.combine(event.date, dt.time()) if type(event) is Close else getattr(event, "time", None)
        seconds = self._zone.locate(time)[0] if time else -math.inf
        return seconds if seconds <= self._latest_believed else -math.inf
