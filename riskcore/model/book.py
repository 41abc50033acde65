"""`Book`, a copy of all that the figures depend on at one point in time, and the types and helpers that go with it."""

import datetime as dt
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from riskcore.events import Instrument, Member
from riskcore.settings import Settings

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

ROUNDING = 1e-14
"""A profit under this share of the money that changed hands is rounding. Left in, it would call a flat member."""
TINY_VARIANCE = 1e-200
"""Below this a variance counts as none, so that a ratio to sigma stays finite."""


class Option(NamedTuple):
    """The terms that an option's value depends on, beside its underlying's mark.

    `row` and `underlying` are instruments' numbers, `years` is the time to expiry, and `volatility` is for a year. The
    fields may be arrays, for many options at once.
    """

    row: int
    underlying: int
    is_call: bool
    strike: float
    years: float
    volatility: float
    interest_rate: float
    fixed_scale: float = 0.0
    """The underlying's fixed scale if that has absolute changes, and else 0. The volatility is a share of it."""


class LastClose(msgspec.Struct, frozen=True):
    """The positions and Margin(A) just after the last close, kept to explain and to backtest what came after."""

    date: dt.date
    margin_a: float
    quantities: np.ndarray
    unit_exposures: np.ndarray
    returns: np.ndarray
    """Each instrument's return right after the close: zero, unless the next day's first prices came before it."""


class Fit(msgspec.Struct, frozen=True):
    """What the last refit fixed for each account, until the next refit. See `riskcore.model.policy`.

    Except under SPAN, an account's own margin is var_ratio x its live VaR + gross_rate x its live gross value, plus
    its closing cost.
    """

    var_ratio: np.ndarray
    gross_rate: np.ndarray
    reference_rate: np.ndarray
    """The margin that an anti-cyclical rule looks back to, as a share of gross value."""
    covered: np.ndarray
    """The convexity that the method's own margin already includes, in money."""
    pairs: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((0, 3)))
    """Under SPAN, the pairs of families that earn a credit together, the most correlated first.

    Each row holds an instrument of one family, an instrument of the other, and the families' correlation.
    """

    def padded(self, accounts: int) -> "Fit":
        """Returns the fit extended to this many accounts. An account that is newer than the fit is charged its VaR."""
        more = (0, accounts - len(self.var_ratio))
        return Fit(
            np.pad(self.var_ratio, more, constant_values=1),
            np.pad(self.gross_rate, more),
            np.pad(self.reference_rate, more),
            np.pad(self.covered, more),
            self.pairs,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Book:
    """A copy of a book's positions, prices, covariance and settings, from which every figure can be computed.

    Matrices are instruments x accounts, and an instrument's number is also called its row. Money is in the book's
    currency, and what cannot be valued counts as 0.
    """

    settings: Settings
    instruments: tuple[str, ...]
    """The instruments' names by row. A row that an expired contract has vacated has an empty name."""
    members: tuple[str, ...]
    accounts: tuple[tuple[str, str], ...]
    """Each account's member and name. Accounts are margined apart, and add up to their member."""
    owners: Indices
    """The index in `members` of each account's member."""
    quantities: Floats
    """The net quantities that have yet to settle."""
    costs: Floats
    """Quantity x price traded, as far as it has yet to be paid."""
    marks: Floats
    """Each instrument's mark, in its own currency. An option's mark is its value by the model."""
    scales: Floats
    """What one point of each price is worth: the multiplier times the exchange rate."""
    unit_exposures: Floats
    """The money at risk for one unit of each instrument. An option counts at its delta in the underlying."""
    carriers: Indices
    """For each instrument, the row whose return moves it: its own, or an option's underlying's."""
    returns: Floats
    """Each instrument's log return since the last close, in its own currency, or its change over a fixed scale."""
    covariance: Floats
    """Omega at the last close, with the volatility floor and the horizon applied."""
    collateral: Floats
    """Each member's collateral, after haircuts."""
    owed: Floats
    """What each member owes: losses that have left the book, and are not paid."""
    spreads: Floats
    """Each instrument's ask less bid, as a share of its level."""
    history: Floats
    """The returns of the last closes: days x instruments, oldest first. A day with no new price has 0."""
    previous_requirements: Floats
    """Each account's requirement after the last close."""
    fit: Fit | None = None
    in_stress: bool = False
    stresses: dict[str, dict[str, float]] = field(default_factory=dict)
    """The user's scenarios: shocks by instrument, with "*" for the rest."""
    options: tuple[Option, ...] = ()
    fixed_scales: dict[int, float] = field(default_factory=dict)
    """The fixed scale of each future that has absolute changes, by row."""
    halts: dict[int, float] = field(default_factory=dict)
    """For each halted instrument, the variance that `covariance` has lost since its last price."""
    ages: dict[int, int] = field(default_factory=dict)
    """How many returns each instrument has had, by row. One that is not listed has had all of `history`."""
    dividends: dict[int, list[float]] = field(default_factory=dict)
    """The dividends of each stock whose ex-dates have come, by row, oldest first."""
    pledged: dict[int, Floats] = field(default_factory=dict)
    """For each stock that is pledged, what it counts for in each member's collateral."""
    terms: dict[str, Instrument] = field(default_factory=dict)
    profiles: dict[str, Member] = field(default_factory=dict)
    factors: dict[str, dict[str, float]] = field(default_factory=dict)
    """The user's risk factors by name, each as weights by instrument."""
    last_close: LastClose | None = None

    @property
    def unit_values(self) -> Floats:
        return self.marks * self.scales

    @property
    def positions(self) -> Floats:
        """N: the money that each account has at risk in each instrument."""
        return self.to_factors(self.quantities * self.unit_exposures[:, None])

    @property
    def levels(self) -> Floats:
        """What each instrument's return is a share of: its mark, or its fixed scale."""
        return _overridden(self.marks, self.fixed_scales)

    @property
    def halt_variances(self) -> Floats:
        """`halts` as an array, with 0 for each instrument that is not halted."""
        return _overridden(np.zeros(len(self.marks)), self.halts)

    @property
    def unit_notionals(self) -> Floats:
        """What one unit is worth at its level, or for an option, what it is written on."""
        return self.levels[self.carriers] * self.scales

    @property
    def gross(self) -> Floats:
        """Each account's gross value: its longs and shorts added together."""
        return self.unit_notionals @ np.abs(self.quantities)

    @property
    def live_covariance(self) -> Floats:
        """Omega with today's returns in it, so that a crash raises margins while it happens."""
        return self.covariance + self.settings.intraday_weight * np.outer(self.returns, self.returns)

    @cached_property
    def at_risk(self) -> Flags:
        """A mask of the instruments whose returns move some position. No margin depends on any other."""
        flags = np.zeros(len(self.instruments), dtype=np.bool_)
        flags[self.carriers[self.quantities.any(axis=1)]] = True
        return flags

    def live_covariance_of(self, instruments: Flags) -> Floats:
        """Returns the rows and columns of `live_covariance` for these instruments, without computing the rest."""
        returns = self.returns[instruments]
        part = self.covariance[np.ix_(instruments, instruments)]
        part += np.outer(self.settings.intraday_weight * returns, returns)
        return part

    def own_covariance_of(self, instruments: Flags) -> Floats:
        """Returns `live_covariance_of` these instruments, with each halted one at the variance of its last price.

        An account's own margin (VaR or another method) uses this. Sigma, Margin(A) and CrowdIx do not.
        """
        part = self.live_covariance_of(instruments)
        part[np.diag_indices(len(part))] += self.halt_variances[instruments]
        return part

    def covariance_of(self, positions: Floats) -> Floats:
        """Returns the live N' Omega N for columns of money in each instrument `at_risk`. Empty columns are skipped."""
        filled = positions.any(axis=0)
        result = np.zeros((positions.shape[1], positions.shape[1]))
        held = positions[:, filled]
        result[np.ix_(filled, filled)] = held.T @ self.live_covariance_of(self.at_risk) @ held
        return result

    @cached_property
    def account_covariance(self) -> Floats:
        """Sigma, the live covariance of the accounts' profits.

        It is cached, because it is the slowest part of a refit in a large book, and every step of a refit needs it.
        """
        return self.covariance_of(self.positions[self.at_risk])

    def with_halts(self, covariance: Floats, positions: Floats) -> Floats:
        """Adds the variance that halted instruments have lost to `covariance`, the `covariance_of` these positions."""
        lost = self.halt_variances[self.at_risk]
        halted = positions[lost > 0]
        return covariance + (halted.T * lost[lost > 0]) @ halted if len(halted) else covariance

    @cached_property
    def own_covariance(self) -> Floats:
        """Sigma with each halted instrument at the variance of its last price, as own margins take it."""
        return self.with_halts(self.account_covariance, self.positions[self.at_risk])

    @property
    def own_sigma(self) -> Floats:
        """The standard deviation of each account's profit under `own_covariance`."""
        variance = self.own_covariance.diagonal()
        return np.sqrt(np.where(variance > TINY_VARIANCE, variance, 0.0))

    @property
    def profits(self) -> Floats:
        """Each account's unrealised profit."""
        return profits(self.quantities, self.unit_values, self.costs, self.scales)

    @cached_property
    def fund_contributions(self) -> Floats:
        """Each member's part of the default fund."""
        return np.array(
            [float(self.profiles[name].fund_contribution) if name in self.profiles else 0.0 for name in self.members]
        )

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The members of each group, by the group's name."""
        names = dict.fromkeys(group for profile in self.profiles.values() for group in profile.groups)
        return {name: tuple(entry.member for entry in self.profiles.values() if name in entry.groups) for name in names}

    def to_factors(self, matrix: Floats) -> Floats:
        """Returns the matrix with each option's row moved onto its underlying's."""
        return onto_underlyings(matrix, self.carriers)

    def by_member(self, values: Floats) -> Floats:
        """Sums the last axis from accounts to members."""
        if len(self.accounts) == len(self.members):
            return values
        return sum_by_group(values, self.owners, len(self.members))


def _overridden(values: Floats, overrides: dict[int, float]) -> Floats:
    """Returns a copy of the values in which those at the indexes of `overrides` are replaced."""
    result = values.copy()
    result[list(overrides)] = list(overrides.values())
    return result


def sum_by_group(values: Floats, groups: Indices, count: int) -> Floats:
    """Sums the last axis into `count` groups. `groups` gives the group of each entry."""
    result = np.zeros((*values.shape[:-1], count))
    np.add.at(result.T, groups, values.T)
    return result


def onto_underlyings(matrix: Floats, carriers: Indices) -> Floats:
    """Returns the matrix with each option's row added to its underlying's row, and then set to zero."""
    moved = np.flatnonzero(carriers != np.arange(len(carriers)))
    if len(moved) == 0:
        return matrix
    result = matrix.copy()
    result[moved] = 0
    np.add.at(result, carriers[moved], matrix[moved])
    return result


def profits(quantities: Floats, unit_values: Floats, costs: Floats, scales: Floats) -> Floats:
    """Returns each account's unrealised profit: its positions' value less their cost. Mere rounding counts as 0."""
    profit = unit_values @ quantities - scales @ costs
    return np.where(np.abs(profit) > ROUNDING * (scales @ np.abs(costs)), profit, 0.0)
