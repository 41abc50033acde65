"""What the last closes paid, and on which positions, as far as that is needed to correct one.

Their prices are with the marks, and their returns with the covariance. After a correction, all of it reads as if the
right price had been given.
"""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal

import msgspec

from riskcore.events import Instrument
from riskcore.state.debts import Unpaid

CORRECTABLE_CLOSES = 30

Amounts = dict[int, float]
"""By member."""

_decode = msgspec.msgpack.Decoder(dict[int, Decimal]).decode


class Quantities(msgspec.Struct, frozen=True, array_like=True):
    """Of one contract, by account. They are many and seldom read, so they are kept packed."""

    packed: bytes

    @classmethod
    def of(cls, held: Mapping[int, Decimal]) -> "Quantities":
        return cls(msgspec.msgpack.encode({account: each.normalize() for account, each in held.items() if each}))

    def unpack(self) -> dict[int, Decimal]:
        return _decode(self.packed)


class Exercise(msgspec.Struct, frozen=True):
    """An option at its expiry, in the money or not."""

    terms: Instrument
    delivers: bool
    held: Quantities


class ClosedDay(msgspec.Struct):
    date: dt.date
    options: dict[int, Exercise] = {}
    ended: list[int] = []
    """The futures that expired."""
    futures: dict[int, Quantities] = {}
    """What was held of those, and of foreign ones. For any other, what a close pays too much the next takes back."""
    paid: dict[int, Amounts] = {}
    """What was paid in each foreign currency."""
    later_rates: dict[int, float] = {}
    """A late close pays at the live rate, if the next day has had one."""
    unpaid: dict[int, Unpaid] = {}
    """By account, for as long as its member owes something."""
    presumed: Amounts = {}
    """What it took as paid, as far as no payment has confirmed that."""


class ClosedDays(msgspec.Struct):
    days: list[ClosedDay] = []
    """Oldest first."""
    arrears: dict[int, Amounts] = {}
    """By foreign currency, what corrections have put in the ledger for the next close to pay."""
    arrears_worth: Amounts = {}
    """What is due for those in the book's currency, at the rates of the closes that should have paid them."""

    def add(self, day: ClosedDay) -> dt.date | None:
        """Returns the date of the close that can now no longer be corrected."""
        self.days.append(day)
        return self.days.pop(0).date if len(self.days) > CORRECTABLE_CLOSES else None


def credit(amounts: Amounts, member: int, amount: float) -> None:
    amounts[member] = amounts.get(member, 0.0) + amount
