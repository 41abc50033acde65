"""What sets an instrument apart from a plain stock in the book's currency."""

import datetime as dt
import math
from operator import attrgetter

import msgspec

from riskcore.events import Dividend, Instrument, Split
from riskcore.state.implied import Implication
from riskcore.state.marks import Mark

_LEAST_SHARE = 0.01
"""The share of a price that dividends always leave. The price may have fallen below one since it was announced."""


class Contract(msgspec.Struct):
    """An instrument's terms, its corporate actions, and what the book keeps about it as a future or an option."""

    terms: Instrument
    splits: list[Split] = []
    dividends: list[Dividend] = []
    """A stock's dividends, past and announced, in the order of their arrival."""
    options: list[str] = []
    """The names of the options that have this future as their underlying."""
    volatility: float = 0.0
    """The annual volatility that an option is valued at: the one last implied, or else the one in its terms."""
    implications: list[Implication] = []
    """The last attempts to imply an option's volatility from a price, oldest first."""
    ended: dt.date = dt.date.min
    """The trades up to this date ended at an expiry. They stay ended if the contract is given a later expiry."""
    fixed_scale: float = 0.0
    """The price that a future's changes are divided by to give its returns, once it has absolute changes. Otherwise 0.

    It also chooses the formula for the options on the future: see `bachelier_scale`.
    """
    relative_through: dt.date = dt.date.min
    """The last close at which a future that has absolute changes still had log returns."""
    follows: str = ""
    """The name of the month whose returns a new month of a future takes, until it has had a close of its own."""
    followers: list[str] = []
    """The names of the months that follow this one."""

    @property
    def has_absolute_changes(self) -> bool:
        """Whether this is a future that is margined on its moves in points, and not in percent."""
        return self.fixed_scale != 0

    @property
    def bachelier_scale(self) -> float:
        """The price that the volatility of an option on this future is a share of, under Bachelier's model.

        Options follow that model once their future has absolute changes. Until then this is 0, which selects Black's.
        """
        return self.fixed_scale

    # A third of a share is no decimal. So the ledger counts in units that every split divides evenly.

    @property
    def units_per_share(self) -> int:
        """How many of the ledger's units one share is, after all splits."""
        return math.prod(split.old for split in self.splits)

    def units(self, day: dt.date) -> int:
        """Returns how many of the ledger's units one share was on that day."""
        return math.prod(split.new if day < split.date else split.old for split in self.splits)

    def split_adjusted(self, price: float, day: dt.date) -> float:
        """Converts the price of a share of that day to the price of a share after all splits."""
        return price * self.units_per_share / self.units(day) if self.splits else price

    # A dividend changes no stored price and no cost. Each is converted from its own day to the day that is asked for.

    def dividends_between(self, start: dt.date, end: dt.date) -> float:
        """Returns the dividends per share that go ex after `start` and up to `end`. Negative if `start` is later."""
        amounts = []
        for dividend in self.dividends:
            sign = (dividend.date <= end) - (dividend.date <= start)
            amounts.append(self.split_adjusted(float(dividend.amount), dividend.date) * sign)
        return math.fsum(amounts)

    def dividends_through(self, through: dt.date) -> list[float]:
        """Returns the dividends per share that have gone ex up to a date, oldest first."""
        return [
            self.split_adjusted(float(dividend.amount), dividend.date)
            for dividend in sorted(self.dividends, key=attrgetter("date"))
            if dividend.date <= through
        ]

    def price_on(self, mark: Mark, day: dt.date) -> float:
        """Returns a mark's price as a price of another day, by taking out the dividends between the two."""
        if not (self.dividends and mark.price):
            return mark.price
        return max(mark.price - self.dividends_between(mark.dated, day), _LEAST_SHARE * mark.price)

    def change(self, before: Mark, after: Mark, day: dt.date) -> float:
        """Returns the return from a close to a later mark, by the rule that holds for the close of `day`.

        That is a log return without the drop for dividends, or for absolute changes a share of the fixed scale.
        """
        if self.has_absolute_changes and (day > self.relative_through or min(before.price, after.price) <= 0):
            return (after.price - before.price) / self.fixed_scale
        return math.log(after.price / self.price_on(before, after.dated))


def return_base(contract: Contract | None, price: float) -> float:
    """Returns what a move from this price is divided by to give a return: a future's fixed scale, or else the price."""
    return contract.fixed_scale if contract and contract.has_absolute_changes else price
