"""Event time and business days. A business day is a day with a close, so no list of holidays is needed."""

import datetime as dt
import math

import msgspec

from riskcore.settings import MAX_SETTLEMENT_DAYS
from riskcore.zone import EPOCH


def as_datetime(seconds: float) -> dt.datetime | None:
    """Converts POSIX seconds to a time in UTC. An infinity, as before any event has carried a time, gives None."""
    return EPOCH + dt.timedelta(seconds=seconds) if math.isfinite(seconds) else None


class Calendar(msgspec.Struct):
    """The book's time, and which days have closed and settled."""

    now: float = -math.inf
    """The book's event time, in POSIX seconds. It never falls."""
    stamped: float = -math.inf
    """The latest time on a trade or a price. `now` may be ahead of it, by the length of a silence."""
    stamped_at_close: float = -math.inf
    """The latest time on a trade or a price when the last close came. A later price of that day is after hours."""
    closes: list[dt.date] = []
    """The dates of the last closes, oldest first. There are enough for the longest settlement period."""
    last_close: dt.date = dt.date.min
    settled_through: dt.date = dt.date.min
    """Trades up to this date have settled, unless they carry a settlement date of their own."""
    open_days: dict[dt.date, float] = {}
    """The days with trades or prices and no close yet, each with the time at which it ends."""
    next_end: float = math.inf
    """When to look for a missing close next. No open day ends between `now` and this time."""

    def move_on(self, time: float) -> None:
        """Advances the book's time, unless it is later already."""
        self.now = max(self.now, time)

    def note_market_time(self, time: float) -> None:
        """Advances the book's time to that of a trade or a price, and notes it as the latest of those."""
        if time > self.stamped:
            self.stamped = time
            if time > self.now:
                self.now = time

    def close(self, date: dt.date, settlement_days: int) -> None:
        """Ends all days up to `date`, and advances `settled_through`."""
        self.closes = [*self.closes[-MAX_SETTLEMENT_DAYS:], date]
        self.last_close = date
        self.stamped_at_close = self.stamped
        if settlement_days == 0:
            self.settled_through = date
        elif len(self.closes) >= settlement_days:
            # A trade settles once `settlement_days` closes lie after its date.
            self.settled_through = max(self.settled_through, self.closes[-settlement_days] - dt.timedelta(days=1))
        self.open_days = {day: end for day, end in self.open_days.items() if day > date}

    def has_settled(self, trade_date: dt.date, settlement_date: dt.date | None) -> bool:
        """Says whether a trade has settled: by its own settlement date if it has one, or else by the usual period."""
        return settlement_date <= self.last_close if settlement_date else trade_date <= self.settled_through
