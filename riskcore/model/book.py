"""A copy of the book at one moment: all that the figures depend on."""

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
    """What its value depends on, beside its underlying's mark. The fields may be arrays, for many options."""

    row: int
    underlying: int
    is_call: bool
    strike: float
    years: float
    volatility: float
    interest_rate: float
    fixed_scale: float = 0.0
    """Its underlying's, if that has absolute changes. The volatility is then a share of this."""


class LastClose(msgspec.Struct, frozen=True):
    date: dt.date
    margin_a: float
    quantities: np.ndarray
    unit_exposures: np.ndarray
    returns: np.ndarray
    """Zero, unless the close came after the next day's first prices."""


class Fit(msgspec.Struct, frozen=True):
    """For each account, what the last refit fixed. See `riskcore.model.policy`."""

    var_ratio: np.ndarray
    gross_rate: np.ndarray
    reference_rate: np.ndarray
    """The margin that a rule looks back to, over gross value."""
    covered: np.ndarray
    """The convexity that the method's own margin has in it."""
    pairs: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((0, 3)))
    """Under SPAN, the families that earn credit together, the closest first: a row of each, and their correlation."""

    def padded(self, accounts: int) -> "Fit":
        """An account that is newer than the fit is charged its VaR."""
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
    """Matrices are instruments x accounts. Money is in the book's currency, and what cannot be valued counts as 0."""

    settings: Settings
    instruments: tuple[str, ...]
    """The place that an expired contract has given back has no name."""
    members: tuple[str, ...]
    accounts: tuple[tuple[str, str], ...]
    """Each is a member and the account's name. Accounts are margined apart, and add up to their member."""
    owners: Indices
    """Each account's place in `members`."""
    quantities: Floats
    """Net yet-to-settle quantities."""
    costs: Floats
    """Quantity x price traded, as far as it has yet to be paid."""
    marks: Floats
    """In each instrument's own currency. An option's is its value by the model."""
    scales: Floats
    """What one point of each price is worth: the multiplier times the exchange rate."""
    unit_exposures: Floats
    """Money at risk for one unit. An option's is its delta in the underlying."""
    carriers: Indices
    """The instrument whose return moves each one: itself, or an option's underlying."""
    returns: Floats
    """Since the last close, in each instrument's own currency: log returns, or changes over a fixed scale."""
    covariance: Floats
    """Omega at the last close, with the volatility floor and the horizon applied."""
    collateral: Floats
    """Of each member, after haircuts."""
    owed: Floats
    """By each member: losses that have left the book, and are not paid."""
    spreads: Floats
    """Ask less bid, as a share of the level."""
    history: Floats
    """The last closes' returns: days x instruments, oldest first. 0 with no new price."""
    previous_requirements: Floats
    """Of each account, after the last close."""
    fit: Fit | None = None
    in_stress: bool = False
    stresses: dict[str, dict[str, float]] = field(default_factory=dict)
    """The user's scenarios: shocks by instrument, with "*" for the rest."""
    options: tuple[Option, ...] = ()
    fixed_scales: dict[int, float] = field(default_factory=dict)
    """Of the futures that have absolute changes."""
    halts: dict[int, float] = field(default_factory=dict)
    """For each halted instrument, the variance that `covariance` has lost since its last price."""
    ages: dict[int, int] = field(default_factory=dict)
    """How many returns each instrument has had. One that is not named has had all."""
    dividends: dict[int, list[float]] = field(default_factory=dict)
    """Those that a share has gone without so far, oldest first."""
    pledged: dict[int, Floats] = field(default_factory=dict)
    """For each stock that is pledged, what it counts for in each member's collateral."""
    terms: dict[str, Instrument] = field(default_factory=dict)
    profiles: dict[str, Member] = field(default_factory=dict)
    factors: dict[str, dict[str, float]] = field(default_factory=dict)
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
        """What a return is a share of: each instrument's mark, or its fixed scale."""
        return _over(self.marks, self.fixed_scales)

    @property
    def halt_variances(self) -> Floats:
        return _over(np.zeros(len(self.marks)), self.halts)

    @property
    def unit_notionals(self) -> Floats:
        """What one unit is worth at its level, or for an option, what it is written on."""
        return self.levels[self.carriers] * self.scales

    @property
    def gross(self) -> Floats:
        """Each account's longs and shorts together."""
        return self.unit_notionals @ np.abs(self.quantities)

    @property
    def live_covariance(self) -> Floats:
        """Omega with today's returns in it, so that a crash raises margins while it happens."""
        return self.covariance + self.settings.intraday_weight * np.outer(self.returns, self.returns)

    @cached_property
    def at_risk(self) -> Flags:
        """The instruments whose returns move some position. No margin depends on any other."""
        flags = np.zeros(len(self.instruments), dtype=np.bool_)
        flags[self.carriers[self.quantities.any(axis=1)]] = True
        return flags

    def live_covariance_of(self, instruments: Flags) -> Floats:
        """Those rows and columns of `live_covariance`."""
        returns, part = self.returns[instruments], self.covariance[np.ix_(instruments, instruments)]
        part += np.outer(self.settings.intraday_weight * returns, returns)
        return part

    def own_covariance_of(self, instruments: Flags) -> Floats:
        """The same as margin methods take it, with each halted instrument at the variance of its last price."""
        part = self.live_covariance_of(instruments)
        part[np.diag_indices(len(part))] += self.halt_variances[instruments]
        return part

    def covariance_of(self, positions: Floats) -> Floats:
        """N' Omega N, live, for columns of money in each instrument `at_risk`. Empty columns cost nothing."""
        filled, result = positions.any(axis=0), np.zeros((positions.shape[1], positions.shape[1]))
        held = positions[:, filled]
        result[np.ix_(filled, filled)] = held.T @ self.live_covariance_of(self.at_risk) @ held
        return result

    @cached_property
    def account_covariance(self) -> Floats:
        """Sigma. It is the dearest part of a refit in a large book, and every step of that needs it."""
        return self.covariance_of(self.positions[self.at_risk])

    def with_halts(self, covariance: Floats, positions: Floats) -> Floats:
        """The `covariance_of` these positions, as `own_covariance_of` would give it."""
        lost = self.halt_variances[self.at_risk]
        halted = positions[lost > 0]
        return covariance + (halted.T * lost[lost > 0]) @ halted if len(halted) else covariance

    @cached_property
    def own_covariance(self) -> Floats:
        return self.with_halts(self.account_covariance, self.positions[self.at_risk])

    @property
    def own_sigma(self) -> Floats:
        variance = self.own_covariance.diagonal()
        return np.sqrt(np.where(variance > TINY_VARIANCE, variance, 0.0))

    @property
    def profits(self) -> Floats:
        """Each account's unrealised profit."""
        return profits(self.quantities, self.unit_values, self.costs, self.scales)

    @cached_property
    def fund_contributions(self) -> Floats:
        return np.array(
            [float(self.profiles[name].fund_contribution) if name in self.profiles else 0.0 for name in self.members]
        )

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        names = dict.fromkeys(group for profile in self.profiles.values() for group in profile.groups)
        return {name: tuple(each.member for each in self.profiles.values() if name in each.groups) for name in names}

    def to_factors(self, matrix: Floats) -> Floats:
        """With each option's row moved onto its underlying's."""
        return carried(matrix, self.carriers)

    def by_member(self, values: Floats) -> Floats:
        """Sums the last axis from accounts to members."""
        if len(self.accounts) == len(self.members):
            return values
        return summed(values, self.owners, len(self.members))


def _over(values: Floats, some: dict[int, float]) -> Floats:
    result = values.copy()
    result[list(some)] = list(some.values())
    return result


def summed(values: Floats, groups: Indices, count: int) -> Floats:
    """Sums the last axis into so many groups."""
    result = np.zeros((*values.shape[:-1], count))
    np.add.at(result.T, groups, values.T)
    return result


def carried(matrix: Floats, carriers: Indices) -> Floats:
    moved = np.flatnonzero(carriers != np.arange(len(carriers)))
    if len(moved) == 0:
        return matrix
    result = matrix.copy()
    result[moved] = 0
    np.add.at(result, carriers[moved], matrix[moved])
    return result


def profits(quantities: Floats, unit_values: Floats, costs: Floats, scales: Floats) -> Floats:
    profit = unit_values @ quantities - scales @ costs
    return np.where(np.abs(profit) > ROUNDING * (scales @ np.abs(costs)), profit, 0.0)
