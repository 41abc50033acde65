"""Which price each instrument or currency is marked at, and which it closed at."""

import datetime as dt
import math

import msgspec
from msgspec.structs import replace

from riskcore.state.closed_days import CORRECTABLE_CLOSES


class Mark(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """A price, and where it came from."""

    price: float
    """The price in the instrument's currency, for a share as it is after all splits. For a currency, its rate."""
    day: dt.date
    """The day that it is a price of, and whose close will take it."""
    time: float
    """Its time in POSIX seconds. A close has -inf, and so has a stand-in that any true price of its day replaces."""
    quoted: bool
    """Whether it comes from a price event, which outranks the trades of the next `price_precedence_seconds`."""
    trade: tuple[dt.date, str] | None = None
    """The date and id of the trade that it is the price of. Format version 2 kept no id, so that may be empty."""

    @property
    def exists(self) -> bool:
        """Whether there is a price at all. A future's price may be 0, but it then has a day."""
        return self.price != 0 or self.day > dt.date.min

    @property
    def dated(self) -> dt.date:
        """The day that decides which splits and dividends it follows. An evening's trade may be dated tomorrow."""
        return max(self.day, self.trade[0]) if self.trade else self.day


NO_MARK = Mark(0.0, dt.date.min, -math.inf, False)
"""The mark of an instrument whose every price was that of a cancelled trade, and of a row that is vacant."""


class Overruled(msgspec.Struct, frozen=True):
    """A price event that has lost the mark to a trade. It counts after all if that trade is cancelled."""

    mark: Mark
    entries: dict[dt.date, int]
    """How many entries the trade store had for each date when the price came, which tells the trades before it.

    Empty if the price was the mark until it grew too old.
    """


class Marks(msgspec.Struct):
    """The prices of all instruments, by row. A second one holds the rates of all currencies, by number."""

    current: list[Mark] = []
    """The mark that each instrument is valued at."""
    closes: list[Mark] = []
    """Each instrument's closing price, dated by the last close that had a new price for it. Later ones carry it on."""
    earlier_closes: list[list[Mark]] = []
    """What `closes` was before each close that can still be corrected, oldest first."""
    days: dict[dt.date, dict[int, Mark]] = {}
    """Each day's last marks until a close takes them, so that a late close still finds its own."""
    overruled: dict[dt.date, dict[int, Overruled]] = {}
    """For each day and instrument, the latest price event that has lost the mark to a trade."""

    def add(self, instrument: int, first: Mark) -> None:
        """Enters a new instrument with its first price. Its row is the next one, or one that is vacant."""
        if instrument == len(self.current):
            self.current.append(NO_MARK)
            self.closes.append(NO_MARK)
        self.observe(instrument, first)

    def vacate(self, instrument: int) -> None:
        """Removes all prices of an instrument, so that another can take its row."""
        for marks in (self.current, self.closes, *self.earlier_closes):
            if instrument < len(marks):
                marks[instrument] = NO_MARK
        for day, of_day in self.days.items():
            of_day.pop(instrument, None)
            self.overruled.get(day, {}).pop(instrument, None)

    def observe(self, instrument: int, mark: Mark, precedence: float = 0.0) -> bool:
        """Takes a price, unless its day has a better one. Says whether the current price has changed.

        The later of two prices is better, except that a price event outranks the trades of the next `precedence`
        seconds.
        """
        of_day = self.days.get(mark.day)
        if of_day is None:
            of_day = self.days[mark.day] = {}
        standing = of_day.get(instrument)
        if standing is not None:
            is_trade_against_quote = standing.quoted and not mark.quoted
            stands_until = standing.time + precedence if is_trade_against_quote else standing.time
            if mark.time < stands_until:
                return False
            if is_trade_against_quote:
                self.overrule(instrument, Overruled(standing, {}))
        of_day[instrument] = mark
        current = self.current[instrument]
        if mark.day < current.day:
            return False
        self.current[instrument] = mark
        return mark.price != current.price

    def overrule(self, instrument: int, quote: Overruled) -> None:
        """Remembers a price event that has lost the mark to a trade, unless a later one of its day is remembered."""
        of_day = self.overruled.setdefault(quote.mark.day, {})
        if instrument not in of_day or of_day[instrument].mark.time <= quote.mark.time:
            of_day[instrument] = quote

    def replace(self, instrument: int, day: dt.date, mark: Mark | None) -> None:
        """Replaces an instrument's mark of one day, and updates its current mark. None leaves the day with no price."""
        if mark:
            self.days[day][instrument] = mark
        else:
            del self.days[day][instrument]
        self.current[instrument] = self.latest(instrument)

    def latest(self, instrument: int, through: dt.date = dt.date.max) -> Mark:
        """Returns an instrument's mark of the latest day up to `through`, or its close if it has had none since."""
        days = [day for day, marks in self.days.items() if day <= through and instrument in marks]
        return self.days[max(days)][instrument] if days else self.closes[instrument]

    def rescale(self, instrument: int, before: dt.date, factor: float) -> None:
        """Multiplies those prices of an instrument that are dated before a day, as a split requires."""

        def scaled(mark: Mark) -> Mark:
            return replace(mark, price=mark.price * factor) if mark.dated < before else mark

        for marks in (self.current, self.closes, *self.earlier_closes):
            if instrument < len(marks):
                marks[instrument] = scaled(marks[instrument])
        for of_day in self.days.values():
            if instrument in of_day:
                of_day[instrument] = scaled(of_day[instrument])
        for quotes in self.overruled.values():
            if quote := quotes.get(instrument):
                quotes[instrument] = replace(quote, mark=scaled(quote.mark))

    def close(self, date: dt.date, official: dict[int, float]) -> list[int]:
        """Fixes the closing prices: the `official` one where there is one, and otherwise the last mark up to `date`.

        It returns the instruments that have had a trade or a price event since the close before.
        """
        self.earlier_closes = [*self.earlier_closes, list(self.closes)][-CORRECTABLE_CLOSES:]
        closing: dict[int, Mark] = {}
        for day in sorted(day for day in self.days if day <= date):
            closing |= self.days.pop(day)
            self.overruled.pop(day, None)
        priced = list(closing)
        closing |= {instrument: _closing_mark(price, date) for instrument, price in official.items()}
        for instrument, mark in closing.items():
            self.closes[instrument] = _closing_mark(mark.price, date, mark.trade)
            if self.current[instrument].day <= date:
                self.current[instrument] = self.closes[instrument]
        return priced

    def at_close(self, instrument: int, back: int) -> Mark:
        """Returns an instrument's mark `back` closes ago: 1 is the last close, and 0 gives the current mark."""
        if back == 0:
            marks = self.current
        elif back == 1:
            marks = self.closes
        else:
            marks = self.earlier_closes[1 - back]
        return marks[instrument] if instrument < len(marks) else NO_MARK

    def last_closes(self, instrument: int, count: int) -> list[float]:
        """Returns an instrument's price at the last `count` closes, oldest first, with 0 where it had none."""
        return [self.at_close(instrument, back).price for back in range(count, 0, -1)]

    def correct(self, instrument: int, back: int, date: dt.date, price: float) -> None:
        """Gives an instrument an official price at the close of `date`, which was `back` closes ago.

        Later closes that only carried the old price on get it too, and so does a current mark that is still the close.
        """
        corrected = _closing_mark(price, date)
        old_close = self.closes[instrument]
        for closes in [*self.earlier_closes, self.closes][-back:]:
            if closes[instrument].day <= date:
                closes[instrument] = corrected
        if self.current[instrument] == old_close:
            self.current[instrument] = self.closes[instrument]


def _closing_mark(price: float, date: dt.date, trade: tuple[dt.date, str] | None = None) -> Mark:
    return Mark(price, date, time=-math.inf, quoted=False, trade=trade)
