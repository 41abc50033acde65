"""What is known of one trade: its two legs, its corrections, and how it stands after them."""

import datetime as dt
from decimal import Decimal
from operator import attrgetter
from typing import NamedTuple

import msgspec

from riskcore.events import Side

Leg = tuple[int, Decimal, Decimal, dt.date | None]
"""One side of a trade: the account, the quantity, the price, and the trade's own settlement date if it has one."""
Legs = tuple[Leg | None, Leg | None]
"""The buyer's and the seller's leg. One that has not been reported, or has been cancelled, is None."""


class StoredCorrection(NamedTuple):
    """An amendment of a trade's quantity or price. With neither of the two, it is a cancel."""

    time: float
    """The time that it was taken at, in POSIX seconds."""
    side: Side | None
    """The side that it corrects, or None for both."""
    quantity: Decimal | None
    price: Decimal | None
    own_time: float | None = None
    """The time that it stated, if that was not believed."""

    @property
    def as_sent(self) -> tuple[object, ...]:
        """What its sender stated, which is the same if the correction is sent again."""
        stated_time = self.time if self.own_time is None else self.own_time
        return stated_time, self.side, self.quantity, self.price

    @property
    def cancels(self) -> bool:
        return self.quantity is None and self.price is None


Record = tuple[Leg | None, Leg | None, tuple[StoredCorrection, ...]]
"""The buyer's and the seller's leg as first reported, as far as they have been, and the corrections."""


class EarlyCorrection(msgspec.Struct):
    """A correction that has arrived before its trade."""

    correction: StoredCorrection
    day: dt.date
    """The trade date that the correction names, or else the correction's own day."""
    dated: bool
    """Whether the correction names a trade date. If it does not, the trade's date may be earlier than `day`."""
    reported: bool = False
    """Whether a close has reported it as unmatched."""

    def applies_to(self, dates: tuple[dt.date, dt.date]) -> bool:
        """Says whether it may mean a trade that has either of these dates."""
        return self.day in dates or (min(dates) < self.day and not self.dated)


class FirstReport(NamedTuple):
    """Which sides of a trade an entry is the first to report, and how that report bears on the mark."""

    sides: Side | bool
    """One side, True for both, or False for none."""
    time: float | None
    """The time of the report. None if its price can set no mark: that of a position, or of a day that had closed."""
    days_ahead: int
    """By how many days its trade date is ahead of the day that it is a price of, as in an evening session."""


NO_REPORT = FirstReport(False, None, 0)
"""For an entry that only adds a correction."""


class PricedTrade(NamedTuple):
    """A trade as the source of a mark, with its price after any amendments."""

    id: str
    price: Decimal
    time: float
    """The time that its mark gets, in POSIX seconds."""
    days_ahead: int
    """By how many days its trade date is ahead of the day that it is a price of."""


def corrected(leg: Leg | None, side: Side, corrections: tuple[StoredCorrection, ...]) -> Leg | None:
    """Returns a leg after the corrections of its side, applied in the order of their times. None if it is cancelled."""
    if leg is None or not corrections:
        return leg
    account, quantity, price, settlement = leg
    for correction in sorted(corrections, key=attrgetter("time")):
        if correction.side not in (None, side):
            continue
        if correction.cancels:
            return None
        if correction.quantity:
            quantity = correction.quantity
        if correction.price is not None:
            price = correction.price
    return account, quantity, price, settlement


def standing(record: Record) -> Legs:
    """Returns both legs of a trade as they stand after its corrections."""
    buy, sell, corrections = record
    return corrected(buy, "buy", corrections), corrected(sell, "sell", corrections)
