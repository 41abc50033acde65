"""Converts events' times to POSIX seconds and to the book's days."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from itertools import repeat
from operator import sub
from zoneinfo import ZoneInfo

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class Zone:
    """The book's time zone. It caches the bounds of the last day that it looked up, as most events share a day."""

    def __init__(self, name: str) -> None:
        self._zone = ZoneInfo(name)
        self._day = dt.date.min
        self._start = 0.0
        self._end = 0.0

    def locate(self, time: dt.datetime) -> tuple[float, dt.date]:
        """Returns a time's POSIX seconds, and its day in this zone. A time with no zone is taken as local."""
        if time.tzinfo is None:
            return dt.datetime.combine(time, time.time(), self._zone).timestamp(), time.date()
        seconds = time.timestamp()
        if not self._start <= seconds < self._end:
            self._day = time.astimezone(self._zone).date()
            self._start, self._end = self.start_of(self._day), self.end_of(self._day)
        return seconds, self._day

    def locate_all(self, times: Sequence[dt.datetime]) -> tuple[list[float], list[int] | int]:
        """Does `locate` for many times, and returns their seconds and their days as ordinals.

        If all are on one day, it may return that one ordinal in place of a list.
        """
        day = self.locate(times[0])[1]
        epoch = EPOCH
        start = self.start_of(day)
        end = self.end_of(day)
        if times[0].tzinfo is None:  # Unless the clocks change on this day, its local times all have one offset.
            epoch = dt.datetime.combine(day, dt.time()) - dt.timedelta(seconds=start)
        with suppress(TypeError):  # Some have a zone, and some have none.
            seconds = list(map(dt.timedelta.total_seconds, map(sub, times, repeat(epoch))))
            if start <= min(seconds) and max(seconds) < end and (epoch is EPOCH or end - start == 86_400):
                return seconds, day.toordinal()
        located = list(map(self.locate, times))
        return [seconds for seconds, _ in located], [day.toordinal() for _, day in located]

    def day_of(self, seconds: float) -> dt.date:
        return self.locate(EPOCH + dt.timedelta(seconds=seconds))[1]

    def start_of(self, day: dt.date) -> float:
        """Returns the POSIX seconds of the midnight at which a day begins."""
        return dt.datetime.combine(day, dt.time(), self._zone).timestamp()

    def end_of(self, day: dt.date) -> float:
        """Returns the POSIX seconds of the midnight at which the next day begins."""
        return self.start_of(day + dt.timedelta(days=1))
