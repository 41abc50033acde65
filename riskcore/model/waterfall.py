"""Who pays when members default under stress.

In order: the defaulters' collateral, their part of the default fund, the clearing house's own capital, and the
survivors' part of the fund. What is left after those is not covered.
"""

from dataclasses import dataclass
from itertools import compress, repeat

import numpy as np

from riskcore.model.affiliates import group_heads
from riskcore.model.book import Book, Floats, Indices, sum_by_group
from riskcore.model.revaluation import Revaluation, changes_over

MAX_SHARE = 1e300
"""A cap on `Cover.share`. A fund can be so small that the share of it in use would overflow a float."""


@dataclass(frozen=True)
class Cover:
    """The worst outcome of any one stress, if the groups of affiliates that it hurts most all default, and who pays."""

    stress: str
    members: tuple[str, ...]
    loss: float
    """The defaulters' losses, with those they already have or owe. Their gains on other accounts are left out."""
    from_collateral: float
    from_defaulters_fund: float
    from_own_capital: float
    from_survivors_fund: float
    uncovered: float
    share: float
    """What the fund is asked for, over its size: above 1 if it is too small, and infinite if asked of no fund."""


def stresses(book: Book) -> tuple[list[str], Floats]:
    """Returns the names of the stresses, and stresses x instruments `at_risk` of relative price changes.

    The user's scenarios come first, and then each day in the history.
    """
    names = list(compress(book.instruments, book.at_risk))
    given = [list(map(shocks.get, names, repeat(shocks.get("*", 0.0)))) for shocks in book.stresses.values()]
    days = [f"the returns of {age} closes ago" for age in range(len(book.history), 0, -1)]
    past = changes_over(book, book.history)[:, book.at_risk]
    return [*book.stresses, *days], np.concatenate([np.array(given, float).reshape(len(given), len(names)), past])


def cover(book: Book, defaults: int = 2, collateral: Floats | None = None) -> Cover | None:
    """Returns Cover 1 or Cover 2: the worst stress if `defaults` groups of affiliates fail.

    `collateral` replaces the members' own, if it is given. The result is None if there is no stress or no member to
    try.
    """
    names, changes = stresses(book)
    if not (names and book.members):
        return None
    collateral = book.collateral if collateral is None else collateral
    revaluation = Revaluation(book)
    move = book.settings.span_volatility_range
    # A stress says nothing of implied volatility, so each is tried with that up, and with it down.
    volatilities = (1.0 + move, 1.0 - move) if revaluation.options else (1.0,)
    profits = np.concatenate([revaluation.profits(changes, multiple) for multiple in volatilities])
    losses = losses_of_members(book, profits + book.profits)
    # One affiliate's spare collateral is not another's to use.
    beyond = np.maximum(losses - collateral, 0)
    affiliates = _affiliates(book)
    by_group = sum_by_group(beyond, affiliates, int(affiliates.max()) + 1)
    worst_groups = np.argsort(-by_group, axis=1, kind="stable")[:, :defaults]
    worst = int(np.take_along_axis(by_group, worst_groups, axis=1).sum(axis=1).argmax())
    failing = np.isin(affiliates, [group for group in worst_groups[worst] if by_group[worst, group] > 0])

    settings = book.settings
    left = beyond[worst, failing]
    members = tuple(name for name, fails in zip(book.members, failing, strict=True) if fails)
    own_fund, capital, mutual = map(float, _layers(book, beyond[worst] * failing))
    survivors = min(mutual, settings.default_fund - own_fund)
    asked = own_fund + mutual
    loss = float(losses[worst, failing].sum())
    return Cover(
        stress=names[worst % len(names)],
        members=members,
        loss=loss,
        from_collateral=loss - float(left.sum()),
        from_defaulters_fund=own_fund,
        from_own_capital=capital,
        from_survivors_fund=survivors,
        uncovered=mutual - survivors,
        share=min(asked / settings.default_fund, MAX_SHARE) if settings.default_fund else np.inf if asked else 0.0,
    )


def losses_of_members(book: Book, profits: Floats) -> Floats:
    """Returns each member's loss, with what it owes, from accounts' profits in the last axis.

    One account's gain does not pay another's loss.
    """
    return np.maximum(book.by_member(np.maximum(-profits, 0)) + book.owed, 0)


def asked_of_the_fund(book: Book, beyond: Floats) -> Floats:
    """Returns what the default fund must pay if every member defaults whose loss exceeds its collateral.

    `beyond` has each member's loss beyond its collateral in its last axis.
    """
    own_fund, _, mutual = _layers(book, beyond)
    return own_fund + mutual


def _layers(book: Book, beyond: Floats) -> tuple[Floats, Floats, Floats]:
    """Splits losses beyond collateral into what the defaulters' part of the fund pays, own capital, and the rest."""
    own_fund = np.minimum(np.minimum(beyond, book.fund_contributions).sum(axis=-1), book.settings.default_fund)
    left = beyond.sum(axis=-1) - own_fund
    capital = np.minimum(left, book.settings.own_capital)
    return own_fund, capital, left - capital


def _affiliates(book: Book) -> Indices:
    """Returns the number of each member's group of affiliates."""
    head_of = group_heads(book.profiles)
    return np.unique(np.array([head_of.get(name, name) for name in book.members], dtype=object), return_inverse=True)[1]
