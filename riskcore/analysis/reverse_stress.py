"""The most plausible move of prices that would use up the default fund.

With x the returns and Omega their covariance, it is the x of least sqrt(x' Omega^-1 x) at which the members that
cannot cover their losses ask the fund for all that it has. For a given set of failing members that x is along
Omega g, with g the gradient of their loss. So the search takes turns: it goes along a direction until the fund is gone,
and then turns to the gradient of those who have failed there. It starts from several crowds, and keeps the nearest.
"""

import msgspec
import numpy as np

from riskcore.model.book import Book, Floats
from riskcore.model.revaluation import Revaluation
from riskcore.model.waterfall import asked_of_the_fund, losses_of_members

MAX_SIGMAS = 256.0
_SEEDS = 12
_TURNS = 8
_HALVINGS = 22
_STEPS = np.geomspace(1 / 4, MAX_SIGMAS, 21)
_WIDEST_RETURN = 12.0
"""The limit on a log return, so that each stressed price is one that an event can have."""


class Move(msgspec.Struct, frozen=True, kw_only=True):
    """One instrument's move.

    `change` is a share of the mark, or of the fixed scale. `loss` is what it costs the failing members.
    """

    instrument: str
    mark: float
    price: float
    change: float
    loss: float


class Failure(msgspec.Struct, frozen=True, kw_only=True):
    """A member that fails.

    `loss` includes what it has lost or owes already, and `collateral` is at the stressed prices.
    """

    member: str
    loss: float
    collateral: float


class ReverseStress(msgspec.Struct, frozen=True, kw_only=True):
    """The most plausible move of prices that uses up the default fund, and its size in standard deviations.

    `sigmas` is 0 if the fund is used up already, and null if no move within 256 was found that does it.
    """

    default_fund: float
    sigmas: float | None
    moves: list[Move] = []
    """The instruments that move, the largest loss first."""
    failures: list[Failure] = []


def reverse_stress(book: Book) -> ReverseStress | None:
    """Returns the most plausible move that uses up the default fund, or None if the book has no fund."""
    if not (fund := book.settings.default_fund):
        return None
    search = _Search(book)
    sigmas, returns = search.nearest()
    return ReverseStress(default_fund=fund, sigmas=None) if np.isinf(sigmas) else search.described(sigmas, returns)


class _Search:
    """The search for that move in one book. Returns and gradients are rows over the instruments held or pledged."""

    def __init__(self, book: Book) -> None:
        moving = book.at_risk.copy()
        moving[list(book.pledged)] = True
        self._book = book
        self._rows = np.flatnonzero(moving)
        self._held = book.at_risk[moving]
        self._omega = book.own_covariance_of(moving)
        self._revaluation = Revaluation(book)
        self._is_absolute = np.isin(self._rows, list(book.fixed_scales))
        self._profits = book.profits
        self._pledges = np.flatnonzero(np.isin(self._rows, list(book.pledged)))
        self._pledged = np.array([book.pledged[row] for row in self._rows[self._pledges]]).reshape(
            -1, len(book.members) or 1
        )

    def nearest(self) -> tuple[float, Floats]:
        """Returns the fewest sigmas found to use up the fund, which are infinite if none do, and the returns there."""
        best = np.inf
        returns = np.zeros(len(self._rows))
        if not self._book.members or self._is_used_up(returns[None])[0]:
            return (0.0 if self._book.members else best), returns
        gradients = self._starts()
        for _ in range(_TURNS):
            directions = gradients @ self._omega
            lengths = np.sqrt((directions * gradients).sum(axis=1).clip(min=0))
            directions = directions[lengths > 0] / lengths[lengths > 0, None]
            sigmas = self._distances(directions)
            if not np.isfinite(sigmas).any():
                break
            found = sigmas.argmin()
            is_nearer = sigmas.min() < best * (1 - 1e-4)
            if sigmas[found] < best:
                best = float(sigmas[found])
                returns = sigmas[found] * directions[found]
            if not is_nearer:
                break
            reached = np.isfinite(sigmas)
            gradients = self._gradients(sigmas[reached, None] * directions[reached])
        return best, returns

    def described(self, sigmas: float, returns: Floats) -> ReverseStress:
        """Returns the result for these returns: each instrument's move, and the members that fail."""
        book = self._book
        (changes,) = self._changes(returns[None])
        _, (losses,), (collateral,) = self._after(returns[None])
        fails = losses > collateral
        marks = book.marks[self._rows]
        costs = self._gradients(returns[None], by_changes=True)[0] * changes
        moves = [
            Move(instrument=book.instruments[row], mark=mark, price=mark + change * level, change=change, loss=cost)
            for row, mark, level, change, cost in zip(
                *(each.tolist() for each in (self._rows, marks, book.levels[self._rows], changes, costs)), strict=True
            )
            if change
        ]
        failures = [
            Failure(member=book.members[index], loss=float(losses[index]), collateral=float(collateral[index]))
            for index in np.flatnonzero(fails)
        ]
        return ReverseStress(
            default_fund=book.settings.default_fund,
            sigmas=sigmas,
            moves=sorted(moves, key=lambda each: -each.loss),
            failures=sorted(failures, key=lambda each: each.collateral - each.loss),
        )

    def _starts(self) -> Floats:
        """Returns the gradients from which the search starts.

        They are those of the crowds that a linear book would have, and a move each way of the largest underlyings of
        options and of the largest pledged stocks.
        """
        book = self._book
        positions = -self._book.positions[self._rows].T
        crowds = _crowds(book, self._profits)
        options = np.flatnonzero(self._held)[self._revaluation.underlyings]
        sizes = book.to_factors(np.abs(book.quantities).sum(axis=1) * book.unit_notionals)[self._rows]
        largest = [
            *options[np.argsort(-sizes[options])[:_SEEDS]],
            *self._pledges[np.argsort(-self._pledged.sum(axis=1))[:2]],
        ]
        alone = np.equal.outer(largest, np.arange(len(self._rows))).astype(float)
        return np.concatenate([crowds @ positions, alone, -alone])

    def _changes(self, returns: Floats) -> Floats:
        """Converts returns to price changes, as shares of each level."""
        return np.where(self._is_absolute, returns, np.expm1(returns.clip(-_WIDEST_RETURN, _WIDEST_RETURN)))

    def _after(self, returns: Floats) -> tuple[Floats, Floats, Floats]:
        """Returns each account's profit, and each member's loss and collateral, after each row of returns."""
        changes = self._changes(returns)
        profits = self._profits + self._revaluation.profits(changes[:, self._held])
        return (
            profits,
            losses_of_members(self._book, profits),
            self._book.collateral + changes[:, self._pledges] @ self._pledged,
        )

    def _is_used_up(self, returns: Floats) -> np.ndarray:
        _, losses, collateral = self._after(returns)
        return asked_of_the_fund(self._book, np.maximum(losses - collateral, 0)) >= self._book.settings.default_fund

    def _distances(self, directions: Floats) -> Floats:
        """Returns how many sigmas along each direction the fund is first used up, or infinity if it is not.

        It steps outward until the fund is gone, and then bisects.
        """
        low = np.zeros(len(directions))
        high = np.full(len(directions), np.inf)
        for step in _STEPS:
            if not (open_ := np.isinf(high)).any():
                break
            gone = self._is_used_up(step * directions)
            low = np.where(open_ & ~gone, step, low)
            high = np.where(open_ & gone, step, high)
        for _ in range(_HALVINGS):
            middle = np.where(np.isinf(high), low, (low + high) / 2)
            gone = self._is_used_up(middle[:, None] * directions)
            low = np.where(gone, low, middle)
            high = np.where(gone, middle, high)
        return high

    def _gradients(self, returns: Floats, by_changes: bool = False) -> Floats:
        """Returns the gradient of the failing members' loss beyond their collateral, at each row of returns.

        It is with respect to the returns, or with `by_changes` to the price changes.
        """
        changes = self._changes(returns)
        profits, losses, collateral = self._after(returns)
        fails = (losses > collateral).astype(float)
        gradients = np.zeros_like(returns)
        losing = fails[:, self._book.owners] * (profits < 0)
        gradients[:, self._held] = -self._revaluation.slopes(changes[:, self._held], losing)
        gradients[:, self._pledges] -= fails @ self._pledged.T
        return gradients if by_changes else gradients * np.where(self._is_absolute, 1.0, 1 + changes)


def _crowds(book: Book, profits: Floats) -> Floats:
    """Returns sets of accounts that use up the fund in the fewest sigmas, as rows of 0 and 1.

    Each set starts from one account, and greedily adds or drops one at a time.

    A member's collateral stands behind all its accounts, so it counts once, with the first of them.
    """
    covariance = book.own_covariance
    owners = book.owners
    spare = book.collateral - book.owed
    needed = book.settings.default_fund + book.settings.own_capital
    own = covariance.diagonal()

    def sigmas(money: Floats, variance: Floats) -> Floats:
        distances = np.full(len(money), np.inf)
        np.divide(needed + money, np.sqrt(variance.clip(min=0)), out=distances, where=variance > 0)
        return distances

    alone = sigmas(spare[owners] + profits, own)
    as_one = sigmas(spare + book.by_member(profits), book.by_member(book.own_sigma) ** 2)
    largest = [np.where(owners == member, own, -1).argmax() for member in np.argsort(as_one, kind="stable")[:_SEEDS]]
    seeds = np.union1d(np.argsort(alone, kind="stable")[:_SEEDS], largest)
    crowds = np.equal.outer(seeds, np.arange(len(own))).astype(float)
    for crowd, seed in zip(crowds, seeds, strict=True):
        pull = covariance[seed].copy()
        best = alone[seed]
        for _ in range(2 * len(own)):
            signs = 1 - 2 * crowd
            counts = book.by_member(crowd)
            money = profits @ crowd + spare @ (counts > 0)
            changes = signs * (profits + spare[owners] * (counts[owners] == crowd))
            tried = sigmas(money + changes, pull @ crowd + 2 * signs * pull + own)
            if tried[account := tried.argmin()] >= best:
                break
            best = tried[account]
            pull = pull + signs[account] * covariance[account]
            crowd[account] = 1 - crowd[account]
    unique: Floats = np.unique(crowds, axis=0)
    return unique
