"""The time that an event is taken at. A deadline cannot be undone, so one wrong clock must not move the book's."""

import datetime as dt
import math

from riskcore.bounds import LAST_YEAR
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State
from riskcore.zone import Zone

_END_OF_TIME = dt.datetime(LAST_YEAR + 1, 1, 1, tzinfo=dt.UTC).timestamp()
_JITTER_SECONDS = 1.0


class EventClock:
    """A handler asks it for its event's time, and may still refuse the event. So nothing is kept until `accept`."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.zone = Zone(state.settings.timezone)
        self.received = math.inf
        """When the event arrived, if that is known."""
        self.ahead = 0.0
        """By how many seconds its own time is ahead of that, if it is not believed."""
        self._taken: float | None = None
        self.counts_minutes = False

    @property
    def pause_after(self) -> float:
        """The figures of each minute are those before the first event that is later than its end."""
        now = self._state.calendar.now
        return 60.0 * math.ceil(now / 60) if self.counts_minutes and now > -math.inf else math.inf

    def begin(self) -> None:
        self.ahead, self._taken = 0.0, None

    def locate(self, time: dt.datetime) -> tuple[float, dt.date]:
        """The time and the day that the event is taken at."""
        seconds, day = self.zone.locate(time)
        if seconds > self.received and self._doubts(seconds, time.isoformat()):
            seconds = self._state.arrivals.guess(self.received)
            day = self.zone.day_of(min(max(seconds, self._state.calendar.now), self._limit))
        self._taken = seconds
        return seconds, day

    def start_of(self, day: dt.date) -> float:
        """For a close. It has only a date, which says nothing of what time it is: history is sent as closes."""
        start = self.zone.start_of(day)
        return self._state.calendar.now if self._doubts(start, f"{day}T00:00:00") else start

    def tick(self, seconds: float) -> float:
        """The book's time after a silence. A book that is ahead already goes on, but no faster than the wall clock."""
        now, arrivals, settings = self._state.calendar.now, self._state.arrivals, self._state.settings
        time = now + seconds
        if now <= self.received + settings.max_future_seconds < time:
            raise Refusal(RejectReason.FUTURE_TIME, f"{seconds} seconds on is in the future")
        if time > self._limit:
            waited = max(self.received - arrivals.heard_at, 0.0)
            if seconds > waited + _JITTER_SECONDS + settings.max_clock_skew_seconds:
                self.ahead = time - self.received
                return now
            time = min(time, max(self._limit, now + waited))
        self._taken = -math.inf
        return min(time, _END_OF_TIME)

    def accept(self) -> None:
        if self._taken is not None and self.ahead:
            self._state.arrivals.doubt(self._taken, self.received)
        elif self._taken is not None:
            self._state.arrivals.believe(self._taken, self.received)

    @property
    def _limit(self) -> float:
        return self.received + self._state.settings.max_clock_skew_seconds

    def _doubts(self, seconds: float, stated: str) -> bool:
        ahead, settings = seconds - self.received, self._state.settings
        if ahead > settings.max_future_seconds:
            raise Refusal(RejectReason.FUTURE_TIME, f"{stated} is in the future")
        self.ahead = ahead if ahead > settings.max_clock_skew_seconds else 0.0
        return bool(self.ahead)
