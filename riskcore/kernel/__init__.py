"""The incremental kernel.

Python writes what each event changes on a tape, and the compiled loops follow it. After every event they bring all
figures up to date and test them against trip wires. Only an event that trips one comes back to Python, which decides
what it means and moves the wire. So the rules for calls and alerts are plain code, and cost nothing on a quiet event.
"""

from array import array
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np

from riskcore.book import Book, Floats
from riskcore.kernel import loops
from riskcore.kernel.arrays import UNDEFINED, Arrays, allocate


class Kernel:
    def __init__(self, arrays: Arrays | None = None) -> None:
        self.arrays = allocate(len(arrays.omega), len(arrays.x), arrays) if arrays else allocate(0, 0)
        self.tape: list[float] = []

    @property
    def scalars(self) -> Any:
        return self.arrays.scalars[0]

    def hold(self, instrument: int, member: int, quantity: float, cost: float) -> None:
        self.tape += (loops.HOLD, instrument, member, quantity, cost)

    def quote(self, instrument: int, unit_value: float, unit_move: float) -> None:
        self.tape += (loops.QUOTE, instrument, unit_value, unit_move)

    def judge(self, seq: int, now: float) -> None:
        self.tape += (loops.JUDGE, seq, now)

    def trips(self) -> Iterator[None]:
        """Follows the tape to its end, pausing after each event that trips a wire."""
        if not self.tape:
            return
        tape, at = np.frombuffer(array("d", self.tape)), 0
        self.tape = []
        while (at := loops.run(self.arrays, tape, at)) >= 0:
            yield

    def take_peak(self) -> float | None:
        """The highest CrowdIx since this was last called."""
        peak = defined(self.scalars["crowdix_peak"])
        self.scalars["crowdix_peak"] = UNDEFINED
        return peak

    # What follows changes the arrays at once, so the tape must have been followed to its end.

    def make_room(self, instruments: int, members: int) -> None:
        rows, columns = self.arrays.quantity.shape
        if instruments > rows or members > columns:
            self.arrays = allocate(instruments, members, self.arrays)

    def rebuild(self, book: Book) -> None:
        """Computes everything from the book, at a cost of I^2 J. The wires stay as they are."""
        instruments, members = book.quantities.shape
        self.make_room(instruments, members)
        k, settings = self.arrays, book.settings
        self.scalars["alpha"] = settings.alpha
        self.scalars["margin_scale"] = settings.margin_scale
        self.scalars["var_multiple"] = NormalDist().inv_cdf(settings.var_level)
        self.scalars["minimum_holders"] = settings.crowdix_minimum_members
        self.scalars["row_sums_are_stale"] = True

        k.omega[:instruments, :instruments] = book.covariance
        k.quantity[:instruments, :members] = book.quantities
        k.unit_value[:instruments] = book.marks
        k.unit_move[:instruments] = book.marks * book.returns * np.sqrt(settings.intraday_weight)
        k.cost[:members] = book.costs
        k.collateral[:members] = book.collateral

        positions: Floats = k.quantity * k.unit_value[:, None]
        k.g[:] = positions.T @ k.omega
        k.covariance[:] = k.g @ positions
        k.x[:] = k.unit_move @ k.quantity
        k.value[:] = k.unit_value @ k.quantity
        k.peak_variance[:] = variance = k.covariance.diagonal() + k.x**2
        k.sigma[:] = np.sqrt(np.where(variance > loops.TINY_VARIANCE, variance, 0.0))
        k.inverse_sigma[:] = np.divide(1.0, k.sigma, out=np.zeros_like(k.sigma), where=k.sigma > 0)


def defined(crowdix: float) -> float | None:
    return None if crowdix == UNDEFINED else float(crowdix)
