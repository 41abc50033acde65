"""The incremental kernel, which keeps every figure of a book up to date after each event.

It computes what `riskcore.model.reference` computes from scratch, but redoes only the part that an event changed. It
rests on four ideas.

The arrays (`arrays.py`) are all of the kernel's memory: its own copy of the positions, quotes and collateral, and every
figure that follows from them.

The running sums are those arrays that are adjusted by each change, and not computed again. With N the money that each
account has at risk in each instrument, and Omega the covariance of returns, the main ones are G = Omega N and N' Omega
N. A trade changes one entry of N for each side, and a new mark changes one row, so most of each sum stays as it is.
`loops.py` keeps these sums, and `charges.py` those for futures, options and SPAN.

The tape is a flat list of floats, on which Python writes what each event changed: new quotes, new holdings, and then an
instruction that ends the event. The compiled loop later runs the tape, many events in one call, so Python does not pay
for a call on each event. `instructions.py` lists the instructions.

The thresholds are bounds that the alert rules put in the arrays: a floor, a ceiling and a deadline for each member's
shortfall, and the same for CrowdIx. To judge an event (`judging.py`) is to bring the figures up to date and test them
against these. Only an event that crosses a threshold returns to Python, which decides what the crossing means and sets
new thresholds. So the rules for calls and alerts are plain Python, and cost nothing on a quiet event.
"""

from array import array
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import Any, Literal, get_args

import numpy as np

from riskcore.events import Instrument
from riskcore.kernel import charges, instructions, layout, loops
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
from riskcore.model.book import TINY_VARIANCE, Book, Fit, Floats, Option, onto_underlyings, profits
from riskcore.model.families import families
from riskcore.model.gradient import margin_gradient
from riskcore.outputs import Cause
from riskcore.settings import Settings

_CAUSES: tuple[Cause, ...] = get_args(Cause)

Stop = Literal["threshold", "pause", "sample"]
"""Why the kernel has stopped partway through a tape. See `RunningSums.crossings`."""


class RunningSums:
    """The kernel as Python sees it: the arrays, and the tape of changes that they have yet to take.

    `hold`, `quote`, `priced`, `pause` and `judge` only write on the tape, and `crossings` runs it. Until then the
    arrays, and `settings` too, may be some events behind the engine's state.
    """

    def __init__(self, settings: Settings, arrays: Arrays | None = None) -> None:
        """Starts with an empty book, or with a copy of the `arrays` from a snapshot."""
        self.settings = settings
        self.arrays = allocate(len(arrays.omega), len(arrays.x), arrays) if arrays else allocate(0, 0)
        self.tape: list[float] = []

    @property
    def scalars(self) -> Any:
        """The one `SCALARS` record. It is a view, so setting a field of it changes the arrays."""
        return self.arrays.scalars[0]

    @property
    def seq_and_time(self) -> tuple[int, float]:
        """The seq and the time of the last event that was judged."""
        return int(self.scalars["seq"]), float(self.scalars["now"])

    def hold(self, instrument: int, account: int, quantity: float, cost: float) -> None:
        """Writes on the tape an account's new net quantity of an instrument, and the total cost of that."""
        self.tape += (instructions.HOLD, instrument, account, quantity, cost)

    def quote(self, instrument: int, quote: Sequence[float]) -> None:
        """Writes on the tape an instrument's new quote: the numbers that `QUOTED` names, in that order."""
        self.tape += (instructions.QUOTE, instrument, *quote)

    def priced(self) -> None:
        """Writes on the tape that an event's quotes are complete, so that their effect is attributed to prices."""
        self.tape.append(instructions.PRICED)

    def pause(self) -> None:
        """Writes on the tape a stop between two events, at which the caller can read the figures."""
        self.tape.append(instructions.PAUSE)

    def judge(self, seq: int, now: float, cause: int = OTHERS_TRADES, is_balanced: bool = True) -> None:
        """Writes the end of an event on the tape.

        `cause` is the row of `causes` that takes the change in shortfalls.
        """
        self.tape += (instructions.JUDGE, seq, now, cause, is_balanced)

    def crossings(self, later: Floats | None = None, every: int = 0) -> Iterator[Stop]:
        """Runs the pending tape, and then the tape `later`, and yields at each point where Python has work to do.

        - "threshold": the event that just ended has crossed a threshold.
        - "pause": the tape has a PAUSE here.
        - "sample": the seq of the event that just ended is a multiple of `every`, if that is not 0.

        At each stop the arrays hold the figures as of that event. The caller must exhaust the iterator, or the rest of
        the tape is lost.
        """
        tapes = (np.frombuffer(array("d", self.tape)) if self.tape else None, later)
        self.tape = []
        for tape in (candidate for candidate in tapes if candidate is not None):
            start = 0
            while start >= 0:
                end = instructions.next_end(tape, start, every) if every else -1
                part = tape if end < 0 else tape[:end]
                while start >= 0:
                    start, is_pause = instructions.run(self.arrays, part, start)
                    if start >= 0:
                        yield "pause" if is_pause else "threshold"
                if (start := end) >= 0:
                    yield "sample"

    def take_peak(self) -> float | None:
        """Returns the highest CrowdIx since the last call, or None if there was none, and starts a new peak."""
        peak = crowdix_or_none(self.scalars["crowdix_peak"])
        self.scalars["crowdix_peak"] = UNDEFINED
        return peak

    # The methods below use the arrays directly, and not through the tape, so the tape must have been run to its end.

    def make_room(self, instruments: int, accounts: int) -> None:
        """Grows the arrays, if necessary, to hold this many instruments and accounts."""
        rows, columns = self.arrays.quantity.shape
        if instruments > rows or accounts > columns:
            self.arrays = allocate(instruments, accounts, self.arrays)

    def set_owner(self, account: int, member: int) -> None:
        """Records that an account belongs to a member."""
        self.arrays.owner[account] = member
        self.scalars["has_client_accounts"] |= account != member
        self.scalars["accounts"] = max(self.scalars["accounts"], account + 1)

    def cause(self, member: int) -> Cause:
        """Returns what has added most to a member's shortfall since the last close."""
        return _CAUSES[int(self.arrays.causes[:, member].argmax())]

    def reset_causes(self) -> None:
        """Starts a new count of what has added to each shortfall.

        The old amounts are shrunk and not zeroed, so that they still break the tie for a member whose shortfall nothing
        has added to since.
        """
        self.arrays.causes[:] *= 1e-9

    def rebuild(self, book: Book) -> None:
        """Loads the settings, positions, quotes and collateral from the book, and computes all sums from scratch.

        The thresholds stay as they are.
        """
        instruments, accounts = book.quantities.shape
        self.make_room(instruments, accounts)
        arrays = self.arrays
        self.settings = settings = book.settings
        self.scalars["alpha"] = settings.alpha
        self.scalars["margin_scale"] = settings.scale_in_force
        self.scalars["var_multiple"] = NormalDist().inv_cdf(settings.var_level)
        self.scalars["minimum_holders"] = settings.crowdix_minimum_members
        for account, member in enumerate(book.owners.tolist()):
            self.set_owner(account, member)

        arrays.omega[:instruments, :instruments] = book.covariance
        arrays.quantity[:instruments, :accounts] = book.quantities
        arrays.cost[:instruments, :accounts] = book.costs
        arrays.collateral[: len(book.members)] = book.collateral
        arrays.owed[: len(book.members)] = book.owed
        arrays.factor[:] = np.arange(len(arrays.factor))
        arrays.contracts[:] = 0
        arrays.charges[:] = 0
        arrays.contracts["halt"][:instruments] = book.halt_variances
        layout.set_scenarios(arrays, settings)
        self.list_contracts(book.instruments, book.terms, book.options)
        prices = book.marks.copy()
        prices[[option.row for option in book.options]] = [option.volatility for option in book.options]
        quotes = (prices, book.scales, book.levels, book.returns * settings.intraday_weight**0.5, book.spreads)
        self.quote_many(range(instruments), np.stack(quotes, axis=1))

    def list_contracts(self, names: Sequence[str], terms: Mapping[str, Instrument], new: Sequence[Option]) -> None:
        """Groups the instruments into families again, after some were added.

        `names` are all the instruments. `new` are the options that are new, or whose underlying is.
        """
        layout.set_options(self.arrays, new)
        self.arrays = layout.arrange(self.arrays, families(names, terms, self.arrays.factor[: len(names)].tolist()))

    def set_policy(self, rule: rules.Shape, fit: Fit | None, previous: Sequence[float]) -> None:
        """Loads the anti-cyclical rule, the result of the last refit, and each account's requirement at the last close.

        With no `fit`, each account's own margin is its VaR. Under SPAN it comes from `charges` instead.
        """
        arrays = self.arrays
        accounts = len(self.arrays.x)
        fit = (fit or Fit(*np.zeros((4, 0)))).padded(accounts)
        self.scalars["rule_floor"], self.scalars["rule_ceiling"], self.scalars["rule_follow"] = rule[:3]
        arrays.var_ratio[:] = 0 if self.scalars["is_span"] else fit.var_ratio
        arrays.gross_rate[:] = 0 if self.scalars["is_span"] else fit.gross_rate
        arrays.charges[COVERED] = fit.covered
        arrays.anchor[:] = rules.anchor(rule, np.pad(np.array(previous), (0, accounts - len(previous))))
        arrays.anchor_rate[:] = rule.gross + rule.reference * fit.reference_rate
        self.arrays = layout.set_pairs(arrays, self.settings, fit.pairs)

    def quote_many(self, instruments: Sequence[int], quotes: Floats) -> None:
        """Sets many quotes at once, and computes all running sums from scratch, at a cost of I^2 J.

        `quotes` has a row for each of the `instruments`, with the columns that `QUOTED` names.
        """
        arrays = self.arrays
        for column, name in enumerate(QUOTED):
            arrays.contracts[name][instruments] = quotes[:, column]
        loops.value_units(arrays)
        charges.start(arrays, np.arange(len(arrays.contracts)))
        positions = onto_underlyings(arrays.quantity * arrays.unit_exposure[:, None], arrays.factor)
        rows = positions.any(axis=1)
        holders = positions.any(axis=0)
        held = positions[np.ix_(rows, holders)]  # Leaving out empty rows and columns saves time.
        g = held.T @ arrays.omega[rows]
        arrays.g[:] = 0
        arrays.covariance[:] = 0
        self.scalars["deferred"] = 0
        arrays.g[holders] = g
        arrays.covariance[np.ix_(holders, holders)] = g[:, rows] @ held
        arrays.x[:] = arrays.unit_move @ arrays.quantity
        per_unit = np.stack([arrays.unit_notional, arrays.unit_closing_cost])
        arrays.gross[:], arrays.closing_cost[:] = per_unit @ np.abs(arrays.quantity)
        arrays.profit[:] = profits(arrays.quantity, arrays.unit_value, arrays.cost, arrays.scale)
        arrays.peak_variance[:] = variance = arrays.covariance.diagonal() + arrays.x**2
        arrays.sigma[:] = np.sqrt(np.where(variance > TINY_VARIANCE, variance, 0.0))
        arrays.inverse_sigma[:] = np.divide(1.0, arrays.sigma, out=np.zeros_like(arrays.sigma), where=arrays.sigma > 0)
        self.scalars["row_sums_are_stale"] = True

    def parts(self) -> tuple[Floats, ...]:
        """Returns an array over the accounts for each field of `riskcore.outputs.Parts`, in their order."""
        arrays = self.arrays
        multiple = self.scalars["var_multiple"] * self.arrays.var_ratio
        own_sigma = np.sqrt(arrays.sigma**2 + arrays.charges[HALTED])
        scaled = self.scalars["margin_scale"] * arrays.margin_a
        own = multiple * own_sigma + arrays.gross_rate * arrays.gross + arrays.charges[SPAN] + arrays.closing_cost
        convexity = np.maximum(arrays.charges[CONVEXITY] - arrays.charges[COVERED], 0.0)
        base = arrays.raw - convexity
        rule = arrays.requirement - arrays.raw
        halted = multiple * (own_sigma - arrays.sigma)
        return scaled, own, arrays.charges[BETWEEN_MONTHS], base, convexity, rule, halted, arrays.closing_cost

    def instrument_shares(self) -> Floats:
        """Returns Margin(A) split over the instruments by Euler's theorem, with options under their underlyings."""
        arrays = self.arrays
        covariance = np.tril(arrays.covariance) + np.tril(arrays.covariance, -1).T
        gradient = margin_gradient(covariance + np.outer(arrays.x, arrays.x), self.scalars["alpha"])
        waiting = slice(self.scalars["deferred"])
        g = arrays.g.T + arrays.omega[arrays.deferred_row[waiting]].T @ arrays.deferred_change[waiting]
        pull = arrays.unit_exposure[:, None] * (g @ gradient)[arrays.factor]
        pull += np.outer(arrays.unit_move, arrays.x @ gradient)
        return onto_underlyings(2 * (arrays.quantity * pull).sum(axis=1), arrays.factor)


def crowdix_or_none(crowdix: float) -> float | None:
    """Returns a CrowdIx from the arrays as a float, or None if it is UNDEFINED."""
    return None if crowdix == UNDEFINED else float(crowdix)
