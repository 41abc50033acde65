"""What the last closes paid, and on which positions, as far as that is needed to correct one.

Their prices are kept with the marks, and their returns with the covariance. After a correction, all of it reads as if
the right price had been given.
"""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal

import msgspec

from riskcore.events import Instrument
from riskcore.state.debts import Unpaid

CORRECTABLE_CLOSES = 30
"""How many of the last closes can be corrected."""

Amounts = dict[int, float]
"""Money, by the number of a member."""

_decode = msgspec.msgpack.Decoder(dict[int, Decimal]).decode


class Quantities(msgspec.Struct, frozen=True, array_like=True):
    """What each account held of one contract. These are many and seldom read, so they are kept packed."""

    packed: bytes
    """A MessagePack map from account to quantity, without the zeros."""

    @classmethod
    def of(cls, held: Mapping[int, Decimal]) -> "Quantities":
        nonzero = {account: quantity.normalize() for account, quantity in held.items() if quantity}
        return cls(msgspec.msgpack.encode(nonzero))

    def unpack(self) -> dict[int, Decimal]:
        return _decode(self.packed)


class Exercise(msgspec.Struct, frozen=True):
    """An option at its expiry, in the money or not."""

    terms: Instrument
    delivers: bool
    """Whether the option delivers its future if it is in the money. It does if the two have the same multiplier."""
    held: Quantities


class ClosedDay(msgspec.Struct):
    """What one close paid out and settled."""

    date: dt.date
    options: dict[int, Exercise] = {}
    """The options that expired at this close, by row."""
    ended: list[int] = []
    """The rows of the futures that expired at this close."""
    futures: dict[int, Quantities] = {}
    """What was held of each future that expired or is in a foreign currency, by row.

    Other futures need no record: what one close pays too much on them, the next takes back.
    """
    paid: dict[int, Amounts] = {}
    """What each member was paid in each foreign currency, by the currency's number and in that currency."""
    later_rates: dict[int, float] = {}
    """The live rate of each currency that had moved on to the next day when this close came, and at which it paid."""
    unpaid: dict[int, Unpaid] = {}
    """The result of each account, for as long as its member owes something."""
    presumed: Amounts = {}
    """The losses that this close presumed paid, as far as no payment has confirmed them."""


class ClosedDays(msgspec.Struct):
    """The closes that can still be corrected, and what corrections have left for the next close to pay."""

    days: list[ClosedDay] = []
    """The last `CORRECTABLE_CLOSES` closes, oldest first."""
    arrears: dict[int, Amounts] = {}
    """What corrections have put in the ledger for the next close to pay, by foreign currency and in that currency."""
    arrears_worth: Amounts = {}
    """What is due for corrections in the book's currency, at the rates of the closes that should have paid it."""

    def add(self, day: ClosedDay) -> dt.date | None:
        """Appends a close. If that drops the oldest, which can then no longer be corrected, it returns its date."""
        self.days.append(day)
        if len(self.days) > CORRECTABLE_CLOSES:
            return self.days.pop(0).date
        return None


def credit(amounts: Amounts, member: int, amount: float) -> None:
    amounts[member] = amounts.get(member, 0.0) + amount
