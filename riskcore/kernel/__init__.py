"""The incremental kernel.

Python writes what each event changes on a tape, and the compiled loops follow it. After every event they bring all
figures up to date and test them against trip wires. Only an event that trips one comes back to Python, which decides
what it means and moves the wire. So the rules for calls and alerts are plain code, and cost nothing on a quiet event.
"""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any, Literal, get_args

import numpy as np

from riskcore.events import Instrument
from riskcore.kernel import charges, layout, loops
from riskcore.kernel.arrays import (
    BETWEEN_MONTHS,
    CONVEXITY,
    COVERED,
    HALTED,
    OTHERS_TRADES,
    QUOTED,
    SPAN,
    UNDEFINED,
    Arrays,
    allocate,
)
from riskcore.model import rules
from riskcore.model.book import TINY_VARIANCE, Book, Fit, Floats, Option, carried, profits
from riskcore.model.families import families
from riskcore.model.gradient import margin_gradient
from riskcore.outputs import Cause
from riskcore.settings import Settings

_CAUSES: tuple[Cause, ...] = get_args(Cause)

Stop = Literal["threshold", "pause", "sample"]


class RunningSums:
    """The kernel's arrays and its tape. They may be some events behind the state, and so may `settings`."""

    def __init__(self, settings: Settings, arrays: Arrays | None = None) -> None:
        self.settings = settings
        self.arrays = allocate(len(arrays.omega), len(arrays.x), arrays) if arrays else allocate(0, 0)
        self.tape: list[float] = []

    @property
    def scalars(self) -> Any:
        return self.arrays.scalars[0]

    @property
    def at(self) -> tuple[int, float]:
        """The seq and the time of the last event that was judged."""
        return int(self.scalars["seq"]), float(self.scalars["now"])

    def hold(self, instrument: int, account: int, quantity: float, cost: float) -> None:
        self.tape += (loops.HOLD, instrument, account, quantity, cost)

    def quote(self, instrument: int, quote: Sequence[float]) -> None:
        self.tape += (loops.QUOTE, instrument, *quote)

    def priced(self) -> None:
        self.tape.append(loops.PRICED)

    def pause(self) -> None:
        self.tape.append(loops.PAUSE)

    def judge(self, seq: int, now: float, cause: int = OTHERS_TRADES, is_balanced: bool = True) -> None:
        self.tape += (loops.JUDGE, seq, now, cause, is_balanced)

    def crossings(self, later: Floats | None = None, every: int = 0) -> Iterator[Stop]:
        """Follows its own tape to the end, and then another. It also stops at each multiple of `every` events."""
        tapes, self.tape = (np.frombuffer(array("d", self.tape)) if self.tape else None, later), []
        for tape in (each for each in tapes if each is not None):
            start = 0
            while start >= 0:
                end = loops.next_end(tape, start, every) if every else -1
                part = tape if end < 0 else tape[:end]
                while start >= 0:
                    start, is_pause = loops.run(self.arrays, part, start)
                    if start >= 0:
                        yield "pause" if is_pause else "threshold"
                if (start := end) >= 0:
                    yield "sample"

    def take_peak(self) -> float | None:
        """The highest CrowdIx since this was last called."""
        peak = defined(self.scalars["crowdix_peak"])
        self.scalars["crowdix_peak"] = UNDEFINED
        return peak

    # What follows changes the arrays at once, so the tape must have been followed to its end.

    def make_room(self, instruments: int, accounts: int) -> None:
        rows, columns = self.arrays.quantity.shape
        if instruments > rows or accounts > columns:
            self.arrays = allocate(instruments, accounts, self.arrays)

    def own(self, account: int, member: int) -> None:
        self.arrays.owner[account] = member
        self.scalars["has_client_accounts"] |= account != member
        self.scalars["accounts"] = max(self.scalars["accounts"], account + 1)

    def cause(self, member: int) -> Cause:
        return _CAUSES[int(self.arrays.causes[:, member].argmax())]

    def forget_causes(self) -> None:
        """What came before only breaks a tie, for a member whose shortfall nothing has added to since."""
        self.arrays.causes[:] *= 1e-9

    def rebuild(self, book: Book) -> None:
        """Takes everything from the book. The wires stay as they are."""
        instruments, accounts = book.quantities.shape
        self.make_room(instruments, accounts)
        k = self.arrays
        self.settings = settings = book.settings
        self.scalars["alpha"] = settings.alpha
        self.scalars["margin_scale"] = settings.scale_in_force
        self.scalars["var_multiple"] = NormalDist().inv_cdf(settings.var_level)
        self.scalars["minimum_holders"] = settings.crowdix_minimum_members
        for account, member in enumerate(book.owners.tolist()):
            self.own(account, member)

        k.omega[:instruments, :instruments] = book.covariance
        k.quantity[:instruments, :accounts] = book.quantities
        k.cost[:instruments, :accounts] = book.costs
        k.collateral[: len(book.members)] = book.collateral
        k.owed[: len(book.members)] = book.owed
        k.factor[:], k.contracts[:], k.charges[:] = np.arange(len(k.factor)), 0, 0
        k.contracts["halt"][:instruments] = book.halt_variances
        layout.set_scenarios(k, settings)
        self.list_contracts(book.instruments, book.terms, book.options)
        prices = book.marks.copy()
        prices[[option.row for option in book.options]] = [option.volatility for option in book.options]
        quotes = (prices, book.scales, book.levels, book.returns * settings.intraday_weight**0.5, book.spreads)
        self.quote_many(range(instruments), np.stack(quotes, axis=1))

    def list_contracts(self, names: Sequence[str], terms: Mapping[str, Instrument], new: Sequence[Option]) -> None:
        """Follows new instruments, of which these are options or have given options their underlying."""
        layout.set_options(self.arrays, new)
        self.arrays = layout.arrange(self.arrays, families(names, terms, self.arrays.factor[: len(names)].tolist()))

    def set_policy(self, rule: rules.Shape, fit: Fit | None, previous: Sequence[float]) -> None:
        k, accounts = self.arrays, len(self.arrays.x)
        fit = (fit or Fit(*np.zeros((4, 0)))).padded(accounts)
        self.scalars["rule_floor"], self.scalars["rule_ceiling"], self.scalars["rule_follow"] = rule[:3]
        k.var_ratio[:] = 0 if self.scalars["is_span"] else fit.var_ratio
        k.gross_rate[:], k.charges[COVERED] = 0 if self.scalars["is_span"] else fit.gross_rate, fit.covered
        k.anchor[:] = rules.anchor(rule, np.pad(np.array(previous), (0, accounts - len(previous))))
        k.anchor_rate[:] = rule.gross + rule.reference * fit.reference_rate
        self.arrays = layout.set_pairs(k, self.settings, fit.pairs)

    def quote_many(self, instruments: Sequence[int], quotes: Floats) -> None:
        """Takes what QUOTED names for each instrument, and computes everything anew, at a cost of I^2 J."""
        k = self.arrays
        for column, name in enumerate(QUOTED):
            k.contracts[name][instruments] = quotes[:, column]
        loops.value_units(k)
        charges.start(k, np.arange(len(k.contracts)))
        positions = carried(k.quantity * k.unit_exposure[:, None], k.factor)
        rows, holders = positions.any(axis=1), positions.any(axis=0)
        held = positions[np.ix_(rows, holders)]  # What nobody holds costs nothing.
        g = held.T @ k.omega[rows]
        k.g[:], k.covariance[:], self.scalars["deferred"] = 0, 0, 0
        k.g[holders], k.covariance[np.ix_(holders, holders)] = g, g[:, rows] @ held
        k.x[:] = k.unit_move @ k.quantity
        k.gross[:], k.closing_cost[:] = np.stack([k.unit_notional, k.unit_closing_cost]) @ np.abs(k.quantity)
        k.profit[:] = profits(k.quantity, k.unit_value, k.cost, k.scale)
        k.peak_variance[:] = variance = k.covariance.diagonal() + k.x**2
        k.sigma[:] = np.sqrt(np.where(variance > TINY_VARIANCE, variance, 0.0))
        k.inverse_sigma[:] = np.divide(1.0, k.sigma, out=np.zeros_like(k.sigma), where=k.sigma > 0)
        self.scalars["row_sums_are_stale"] = True

    def parts(self) -> tuple[Floats, ...]:
        """Each account's `Parts`, in their order."""
        k, multiple = self.arrays, self.scalars["var_multiple"] * self.arrays.var_ratio
        own_sigma = np.sqrt(k.sigma**2 + k.charges[HALTED])
        scaled = self.scalars["margin_scale"] * k.margin_a
        own = multiple * own_sigma + k.gross_rate * k.gross + k.charges[SPAN] + k.closing_cost
        convexity = np.maximum(k.charges[CONVEXITY] - k.charges[COVERED], 0.0)
        base, rule, halted = k.raw - convexity, k.requirement - k.raw, multiple * (own_sigma - k.sigma)
        return scaled, own, k.charges[BETWEEN_MONTHS], base, convexity, rule, halted, k.closing_cost

    def instrument_shares(self) -> Floats:
        """Margin(A) split over the instruments by Euler's theorem, with options under their underlyings."""
        k = self.arrays
        covariance = np.tril(k.covariance) + np.tril(k.covariance, -1).T
        gradient = margin_gradient(covariance + np.outer(k.x, k.x), self.scalars["alpha"])
        waiting = slice(self.scalars["deferred"])
        g = k.g.T + k.omega[k.deferred_row[waiting]].T @ k.deferred_change[waiting]
        pull = k.unit_exposure[:, None] * (g @ gradient)[k.factor] + np.outer(k.unit_move, k.x @ gradient)
        return carried(2 * (k.quantity * pull).sum(axis=1), k.factor)


def defined(crowdix: float) -> float | None:
    return None if crowdix == UNDEFINED else float(crowdix)
