"""Exact net positions, until they settle."""

import datetime as dt
import decimal
from collections.abc import Callable
from decimal import Decimal

import msgspec
import numpy as np

from riskcore.book import Floats

# Wide enough for any sum of products of the numbers that events allow, so the ledger never rounds.
EXACT = decimal.Context(prec=200, traps=[decimal.Inexact, decimal.InvalidOperation])
_ZERO = Decimal(0)

Due = tuple[dt.date, dt.date | None]
"""A trade date, and the trade's own settlement date if it has one."""


class Holdings(msgspec.Struct):
    """Net quantities by instrument and member, and what each member is due to pay for them."""

    quantities: dict[int, dict[int, Decimal]] = {}
    costs: dict[int, Decimal] = {}

    def add(self, instrument: int, member: int, quantity: Decimal, cost: Decimal) -> tuple[Decimal, Decimal]:
        """Returns the member's quantity of the instrument, and the cost of all that it holds."""
        held = self.quantities.get(instrument)
        if held is None:
            held = self.quantities[instrument] = {}
        held[member] = quantity = held.get(member, _ZERO) + quantity
        self.costs[member] = cost = self.costs.get(member, _ZERO) + cost
        return quantity, cost

    def copy(self) -> "Holdings":
        return Holdings({instrument: held.copy() for instrument, held in self.quantities.items()}, self.costs.copy())

    def remove(self, part: "Holdings") -> None:
        for instrument, held in part.quantities.items():
            self.quantities[instrument] = _less(self.quantities.get(instrument, {}), held)
        self.costs = _less(self.costs, part.costs)


def _less(whole: dict[int, Decimal], part: dict[int, Decimal]) -> dict[int, Decimal]:
    """Without the zeros, so that memory follows what is open."""
    return {key: rest for key in whole | part if (rest := whole.get(key, _ZERO) - part.get(key, _ZERO))}


class Ledger(msgspec.Struct):
    """Use it under the EXACT context."""

    net: Holdings = msgspec.field(default_factory=Holdings)
    parts: dict[Due, Holdings] = {}
    usual: Due | None = None
    """Today's trades. Their part is not kept, which halves the work: it is what the other parts leave of `net`."""

    def add(self, due: Due, instrument: int, member: int, quantity: Decimal, cost: Decimal) -> tuple[Decimal, Decimal]:
        if due != self.usual:
            if due in self.parts:
                self.parts[due].add(instrument, member, quantity, cost)
            elif self.usual and due[0] <= self.usual[0]:
                self.parts[due] = Holdings({instrument: {member: quantity}}, {member: cost})
            else:
                self._keep_usual()
                self.usual = due
        return self.net.add(instrument, member, quantity, cost)

    def settle(self, has_settled: Callable[[dt.date, dt.date | None], bool]) -> list[Due]:
        self._keep_usual()
        settled = [due for due in self.parts if has_settled(*due)]
        for due in settled:
            self.net.remove(self.parts.pop(due))
        return settled

    def _keep_usual(self) -> None:
        if self.usual:
            rest = self.net.copy()
            for part in self.parts.values():
                rest.remove(part)
            self.parts[self.usual], self.usual = rest, None

    def quantities(self, instruments: int, members: int) -> Floats:
        matrix = np.zeros((instruments, members))
        for instrument, held in self.net.quantities.items():
            matrix[instrument, list(held)] = list(map(float, held.values()))
        return matrix

    def costs(self, members: int) -> Floats:
        return np.array([float(self.net.costs.get(member, _ZERO)) for member in range(members)])
