"""The clock that decides at what time each event is taken.

As a rule that is the event's own time. But a call that has gone overdue cannot be undone, so one sender's wrong clock
must not move the book's time. A time that is over `max_clock_skew_seconds` ahead of the event's arrival is therefore
not believed, and a guess takes its place. One that is over `max_future_seconds` ahead is refused.
"""

import datetime as dt
import math

from riskcore.bounds import LAST_YEAR
from riskcore.outputs import Refusal, RejectReason
from riskcore.state import State
from riskcore.zone import Zone

_END_OF_TIME = dt.datetime(LAST_YEAR + 1, 1, 1, tzinfo=dt.UTC).timestamp()
_JITTER_SECONDS = 1.0
"""A tick may be this much longer than the wait since the last event, on top of `max_clock_skew_seconds`."""


class EventClock:
    """Gives a handler the time of its event, in POSIX seconds.

    The engine calls `begin` before the handler and `accept` after it. The handler may refuse the event after it has
    asked for the time, so the state does not change until `accept`.
    """

    def __init__(self, state: State) -> None:
        self._state = state
        self.zone = Zone(state.settings.timezone)
        self.received = math.inf
        """When the event arrived. It is infinite if that is not known, and every time is then believed."""
        self.ahead = 0.0
        """How many seconds the event's time is ahead of its arrival, if it is not believed. Otherwise it is 0."""
        self._taken_at: float | None = None
        """The time that the event is taken at. It is minus infinity for a tick, and None for an event with no time."""
        self.counts_minutes = False
        """Whether the figures at the end of each minute are recorded."""

    @property
    def pause_after(self) -> float:
        """The end of the book's current minute, or infinity if minutes are not recorded.

        The kernel pauses before the first event that is later than this, so that the minute's figures can be read.
        """
        now = self._state.calendar.now
        return 60.0 * math.ceil(now / 60) if self.counts_minutes and now > -math.inf else math.inf

    def begin(self) -> None:
        """Forgets the last event."""
        self.ahead = 0.0
        self._taken_at = None

    def locate(self, time: dt.datetime) -> tuple[float, dt.date]:
        """Returns the time and the day at which an event that states this `time` is taken."""
        seconds, day = self.zone.locate(time)
        if seconds > self.received and self._check_ahead(seconds, time.isoformat()):
            seconds = self._state.arrivals.guess(self.received)
            day = self.zone.day_of(min(max(seconds, self._state.calendar.now), self._latest_believed))
        self._taken_at = seconds
        return seconds, day

    def start_of(self, day: dt.date) -> float:
        """Returns the time at which a close is taken: the start of its day, or the book's time if that is not believed.

        It is not recorded as an arrival. History is sent as closes, so a close's date does not say what time it is.
        """
        start = self.zone.start_of(day)
        return self._state.calendar.now if self._check_ahead(start, f"{day}T00:00:00") else start

    def tick(self, seconds: float) -> float:
        """Returns the book's time after a silence of so many seconds.

        A book whose time is ahead of the wall clock already goes on, but no faster than the wall clock.
        """
        settings = self._state.settings
        now = self._state.calendar.now
        time = now + seconds
        if now <= self.received + settings.max_future_seconds < time:
            raise Refusal(RejectReason.FUTURE_TIME, f"{seconds} seconds on is in the future")
        if time > self._latest_believed:
            waited = max(self.received - self._state.arrivals.heard_at, 0.0)
            if seconds > waited + _JITTER_SECONDS + settings.max_clock_skew_seconds:
                self.ahead = time - self.received
                return now
            time = min(time, max(self._latest_believed, now + waited))
        self._taken_at = -math.inf
        return min(time, _END_OF_TIME)

    def accept(self) -> None:
        """Records the arrival of an event that its handler has accepted."""
        if self._taken_at is None:
            return
        if self.ahead:
            self._state.arrivals.note_guessed_time(self._taken_at, self.received)
        else:
            self._state.arrivals.note_own_time(self._taken_at, self.received)

    @property
    def _latest_believed(self) -> float:
        return self.received + self._state.settings.max_clock_skew_seconds

    def _check_ahead(self, seconds: float, stated: str) -> bool:
        """Returns whether a time is too far ahead to be believed, and sets `ahead`. Refuses one further ahead still."""
        settings = self._state.settings
        ahead = seconds - self.received
        if ahead > settings.max_future_seconds:
            raise Refusal(RejectReason.FUTURE_TIME, f"{stated} is in the future")
        self.ahead = ahead if ahead > settings.max_clock_skew_seconds else 0.0
        return bool(self.ahead)
