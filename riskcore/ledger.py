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

    def add(self, instrument: int, member: int, quantity: Decimal, cost: Decimal) -> None:
        held = self.quantities.get(instrument)
        if held is None:
            held = self.quantities[instrument] = {}
        held[member] = held.get(member, _ZERO) + quantity
        self.costs[member] = self.costs.get(member, _ZERO) + cost

    def remove(self, part: "Holdings") -> None:
        for instrument, held in part.quantities.items():
            for member, quantity in held.items():
                self.quantities[instrument][member] -= quantity
        for member, cost in part.costs.items():
            self.costs[member] -= cost


class Ledger(msgspec.Struct):
    """Use it under the EXACT context."""

    net: Holdings = msgspec.field(default_factory=Holdings)
    unsettled: dict[Due, Holdings] = {}

    def add(self, due: Due, instrument: int, member: int, quantity: Decimal, cost: Decimal) -> None:
        part = self.unsettled.get(due)
        if part is None:
            part = self.unsettled[due] = Holdings()
        part.add(instrument, member, quantity, cost)
        self.net.add(instrument, member, quantity, cost)

    def settle(self, has_settled: Callable[[dt.date, dt.date | None], bool]) -> list[Due]:
        settled = [due for due in self.unsettled if has_settled(*due)]
        for due in settled:
            self.net.remove(self.unsettled.pop(due))
        return settled

    def quantities(self, instruments: int, members: int) -> Floats:
        matrix = np.zeros((instruments, members))
        for instrument, held in self.net.quantities.items():
            matrix[instrument, list(held)] = list(map(float, held.values()))
        return matrix

    def costs(self, members: int) -> Floats:
        return np.array([float(self.net.costs.get(member, _ZERO)) for member in range(members)])
