"""Losses that have left the book, and what members have paid of them."""

import msgspec
import numpy as np

from riskcore.model.book import ROUNDING

CENT = 0.01
"""Nobody can pay part of one."""


class Unpaid(msgspec.Struct):
    """What one close took out of the book for an account whose member got no credit, and how it hung on the prices."""

    result: float
    """Negative for a loss."""
    rows: np.ndarray
    exposures: np.ndarray
    """For each of those: what a point of a future's close was worth, or the value of a stock that settled."""
    pending: float = 0.0
    """What corrections have added to the result, and the ledger still holds for the next close to pay."""

    @property
    def loss(self) -> float:
        """A pending loss is left out, because it is still an unrealised one."""
        return max(-self.result - max(self.pending, 0.0), 0.0)


class Debts(msgspec.Struct):
    owed: dict[int, float] = {}
    """By member. Negative for one that has paid ahead."""
    payments: dict[tuple[str, str], float] = {}
    """The time of each, by its member and its identity, so that none counts twice."""

    def add(self, member: int, amount: float) -> None:
        owed = self.owed.pop(member, 0.0) + amount
        if abs(owed) > ROUNDING * abs(amount):
            self.owed[member] = owed
