"""Explains a book's Margin(A) by member, instrument, factor and group, in one message."""

import datetime as dt
from collections.abc import Collection, Mapping

import msgspec
import numpy as np
from numpy.typing import NDArray

from riskcore.analysis.change import Change, change
from riskcore.analysis.reverse_stress import ReverseStress, reverse_stress
from riskcore.analysis.sensitivity import Exposure, Sensitivity
from riskcore.analysis.shares import crowding_shares, subset_crowdix
from riskcore.model.book import Book, Floats, Indices
from riskcore.outputs import VERSION, Risk

MARKET = "market"
POSITIONS_LISTED = 10

Weights = Mapping[str, float]


class PositionExplanation(msgspec.Struct, frozen=True, kw_only=True):
    """A member's net money at risk in one instrument, options on it included, and the Margin(A) that is due to it."""

    instrument: str
    value: float
    margin_a: float


class MemberExplanation(msgspec.Struct, frozen=True, kw_only=True):
    """`own_risk` and `crowding` add up to `margin_a`. `positions` are those that weigh most in it, either way.

    It is `in_the_crowd` if over a tenth of its Margin(A) is crowding.
    """

    member: str
    margin_a: float
    own_risk: float
    crowding: float
    positions: list[PositionExplanation]
    in_the_crowd: bool = False


class InstrumentExplanation(Sensitivity, frozen=True, kw_only=True):
    """An instrument as a risk factor. `margin_a` is the part of Margin(A) that is due to the positions in it."""

    margin_a: float


class FactorExplanation(Sensitivity, frozen=True, kw_only=True):
    """A portfolio as a risk factor. `unknown` are those of its instruments that the book lacks: they are left out."""

    unknown: list[str]


class Group(msgspec.Struct, frozen=True, kw_only=True):
    """`crowdix` is 1 if all of the group are on one side of one factor, and null if none of them holds any risk."""

    name: str
    members: list[str]
    crowdix: float | None


class BookExplanation(msgspec.Struct, frozen=True, kw_only=True):
    """Who and what is behind Margin(A) after event `seq`, each list with the largest first.

    With a `subset`, A is the exposure to those members alone, `crowdix` is a group's, and there is no `change`.
    While `missing_prices` names anything, the figures are incomplete.
    """

    version: int = VERSION
    seq: int
    time: dt.datetime | None
    missing_prices: tuple[str, ...]
    subset: list[str] | None
    crowdix: float | None
    margin_a: float
    members: list[MemberExplanation]
    instruments: list[InstrumentExplanation]
    factors: list[FactorExplanation]
    groups: list[Group]
    change: Change | None
    reverse_stress: ReverseStress | None = None
    """Null without a default fund, and for a subset."""


def explain(
    book: Book,
    risk: Risk,
    *,
    members: Collection[str] = (),
    groups: Collection[str] = (),
    factors: Mapping[str, Weights] | None = None,
    earlier: Book | None = None,
) -> BookExplanation:
    """Explains `book`, whose figures are `risk`. Raises ValueError for a member or a group that it does not have.

    `members` and `groups` together choose a subset. `factors` are added to the book's own. Given an `earlier` copy,
    the change is counted from the last close before that one, and not from the book's own last close.
    """
    subset = _subset(book, members, groups)
    positions = book.positions
    omega = book.live_covariance
    chosen = positions if subset is None else positions * _accounts_of(book, subset)
    exposure = Exposure(chosen, omega, book.settings)
    contributions = exposure.contributions()
    covariance = exposure.covariance if subset is None else positions.T @ omega @ positions

    market = {book.instruments[row]: 1.0 for row in np.flatnonzero(positions.any(axis=1))}
    weights = {MARKET: {name: 1 / len(market) for name in market}, **book.factors, **(factors or {})}
    return BookExplanation(
        seq=risk.seq,
        time=risk.time,
        missing_prices=risk.missing_prices,
        subset=subset,
        crowdix=risk.crowdix if subset is None else subset_crowdix(exposure.covariance),
        margin_a=exposure.figures.margin_a,
        members=[each for each in _members(book, exposure, contributions) if not subset or each.member in subset],
        instruments=_instruments(book, exposure, contributions, held=np.flatnonzero(chosen.any(axis=1))),
        factors=sorted((_factor(book, exposure, *each) for each in weights.items()), key=_by_elasticity),
        groups=[_group(book, covariance, *each) for each in sorted(book.groups.items())],
        change=change(book, earlier or book) if subset is None else None,
        reverse_stress=reverse_stress(book) if subset is None else None,
    )


def in_the_crowd(book: Book) -> list[str]:
    """Returns the members that are in the crowd, the largest Margin(A) first."""
    exposure = Exposure(book.positions, book.live_covariance, book.settings)
    return [member.member for member in _members(book, exposure, exposure.contributions()) if member.in_the_crowd]


def _subset(book: Book, members: Collection[str], groups: Collection[str]) -> list[str] | None:
    """Returns the sorted names of these members and of those in these groups, or None if there are none."""
    for kind, names, known in (("member", members, book.members), ("group", groups, book.groups)):
        for name in names:
            if name not in known:
                examples = ", ".join(map(repr, sorted(known)[:5])) + (", ..." if len(known) > 5 else "")
                raise ValueError(f"the book has no {kind} {name!r}; it has {examples or 'none'}")
    return sorted({*members, *(member for group in groups for member in book.groups[group])}) or None


def _accounts_of(book: Book, members: Collection[str]) -> NDArray[np.bool_]:
    """Returns a mask of the accounts that belong to these members."""
    wanted = set(members)
    return np.array([member in wanted for member, _ in book.accounts], dtype=bool)


def _members(book: Book, exposure: Exposure, contributions: Floats) -> list[MemberExplanation]:
    """Explains every member, the largest Margin(A) first."""
    margins = book.by_member(exposure.figures.member_margin_a)
    # A member's own accounts moving together is its own risk: they fail together in any case.
    with_others = crowding_shares(exposure.covariance, book.settings.alpha) * (book.owners[:, None] != book.owners)
    crowded = book.by_member(with_others.sum(axis=1))
    values = book.by_member(book.positions).T
    parts = book.by_member(contributions).T
    members = [
        MemberExplanation(
            member=name,
            margin_a=float(margins[index]),
            own_risk=float(margins[index] - crowded[index]),
            crowding=float(crowded[index]),
            in_the_crowd=bool(crowded[index] > 0.1 * margins[index] > 0),
            positions=[
                PositionExplanation(
                    instrument=book.instruments[row], value=float(values[index, row]), margin_a=float(parts[index, row])
                )
                for row in np.argsort(-np.abs(parts[index]), kind="stable")[:POSITIONS_LISTED]
                if parts[index, row]
            ],
        )
        for index, name in enumerate(book.members)
    ]
    return sorted(members, key=lambda explained: -explained.margin_a)


def _instruments(book: Book, exposure: Exposure, contributions: Floats, held: Indices) -> list[InstrumentExplanation]:
    """Explains each of the instruments `held`, the largest part of Margin(A) first."""
    instruments = [
        InstrumentExplanation(
            **msgspec.structs.asdict(exposure.to_instrument(book.instruments[row], row)),
            margin_a=float(contributions[row].sum()),
        )
        for row in held.tolist()
    ]
    return sorted(instruments, key=lambda instrument: -instrument.margin_a)


def _factor(book: Book, exposure: Exposure, name: str, weights: Weights) -> FactorExplanation:
    column = np.array([weights.get(instrument, 0.0) for instrument in book.instruments], dtype=float)
    sensitivity = exposure.to_factor(name, book.to_factors(column[:, None])[:, 0])
    return FactorExplanation(
        **msgspec.structs.asdict(sensitivity), unknown=sorted(weights.keys() - set(book.instruments))
    )


def _by_elasticity(factor: FactorExplanation) -> float:
    """Returns a sort key that puts the highest elasticity first, and factors with none last."""
    return np.inf if factor.elasticity is None else -factor.elasticity


def _group(book: Book, covariance: Floats, name: str, members: Collection[str]) -> Group:
    accounts = _accounts_of(book, members)
    return Group(name=name, members=sorted(members), crowdix=subset_crowdix(covariance[np.ix_(accounts, accounts)]))
