"""Losses that a close has taken out of the book, and what members have paid of them."""

import msgspec
import numpy as np

from riskcore.model.book import ROUNDING

CENT = 0.01
"""The smallest amount that anyone can pay."""


class Unpaid(msgspec.Struct):
    """What one close took out of the book for one account, where its member was not presumed to pay.

    It also keeps how that result depended on the closing prices, so that a correction of one can restate the debt.
    """

    result: float
    """The account's profit at that close, in the book's currency. Negative for a loss."""
    rows: np.ndarray
    """The instruments whose closing prices the result depended on."""
    exposures: np.ndarray
    """For each of `rows`, what a point of a future's close was worth, or the value of a stock that settled."""
    pending: float = 0.0
    """What corrections have added to the result, and the ledger still holds for the next close to pay."""

    @property
    def loss(self) -> float:
        """The loss that is owed. A pending gain reduces it. A pending loss is left out, since that is unrealised."""
        return max(-self.result - max(self.pending, 0.0), 0.0)


class Debts(msgspec.Struct):
    """What members owe the clearing house, and the payments that have been counted."""

    owed: dict[int, float] = {}
    """What each member owes, in the book's currency. Negative for one that has paid ahead."""
    payments: dict[tuple[str, str], float] = {}
    """The time of each recent payment, by its member's name and its identity, so that none counts twice."""

    def add(self, member: int, amount: float) -> None:
        """Adds to what a member owes. If only a rounding error is left, it owes nothing."""
        owed = self.owed.pop(member, 0.0) + amount
        if abs(owed) > ROUNDING * abs(amount):
            self.owed[member] = owed
