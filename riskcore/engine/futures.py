"""Where a future's returns come from, and whether they are relative or absolute.

A new month takes over the past returns of the nearest month. A future whose price can reach zero has absolute changes:
its return is its move in points, divided by a `fixed_scale` and not by its price.

`back` counts closes as `Marks.at_close` does: 0 is the current mark, and 1 the last close.
"""

import datetime as dt
from bisect import bisect_right

from riskcore.state import State, volatility
from riskcore.state.changes import AbsoluteChangesStart, ChangeSet
from riskcore.state.contract import Contract
from riskcore.state.marks import Mark


def inherit_history(state: State, changes: ChangeSet, row: int) -> None:
    """Gives a future that has no returns yet the volatility and the correlations of the nearest month of its family."""
    market = state.market
    contract = market.contract_at(row)
    if not contract:
        return
    source_name = _month_to_follow(state, row, contract)
    if source_name is None:
        return

    source = market.contracts[source_name]
    source_row = market.instruments.numbers[source_name]
    contract.follows = source_name
    source.followers.append(contract.terms.instrument)
    state.covariance.copy(row, source_row)
    changes.everything = True
    # The returns that it has taken are shares of the other month's level, and would mean nothing at a price near zero.
    if (
        source.has_absolute_changes
        or contract.has_absolute_changes
        or _needs_scale(contract, market.marks.current[row])
    ):
        scale = source.fixed_scale or market.marks.closes[source_row].price
        _start_absolute_changes(state, changes, row, scale, market.closed_on)


def _month_to_follow(state: State, row: int, contract: Contract) -> str | None:
    """Returns the name of the nearest month that has returns and is not halted, or None if this one follows none.

    A month that has not expired goes before one that has, and of two that are equally near, the earlier.
    """
    market = state.market
    terms = contract.terms
    if not (terms.kind == "future" and terms.family and terms.expiry):
        return None
    ages, halts = state.covariance.ages_and_halts(state.settings)
    candidates = []
    for name, other in market.contracts.items():
        expiry = other.terms.expiry
        if not (other.terms.kind == "future" and other.terms.family == terms.family and expiry):
            continue
        other_row = market.instruments.numbers.get(name)
        if other_row is not None and ages[other_row] and other_row not in halts:
            has_expired = market.expiry_passed(name) is not None
            candidates.append((has_expired, abs(expiry - terms.expiry), expiry, name))
    if not candidates or ages[row]:
        return None
    return min(candidates)[-1]


def fix_scale(
    state: State, changes: ChangeSet, row: int, before: float = 0.0, back: int = 0, day: dt.date | None = None
) -> None:
    """Gives a future absolute changes, if its terms ask for them or its price is zero or below.

    That price is its mark, or its close of `day`, which is `back` closes ago. `before` is the price that it replaced.
    The scale is the first of these that is positive: the close before, `before`, the size of the price, and 1.
    """
    market = state.market
    contract = market.contract_at(row)
    mark = market.marks.at_close(row, back)
    if not contract or contract.has_absolute_changes or not _needs_scale(contract, mark):
        return
    candidates = (market.marks.at_close(row, back + 1).price, before, abs(mark.price), 1.0)
    scale = next(candidate for candidate in candidates if candidate > 0)
    relative_through = day - dt.timedelta(days=1) if day else market.closed_on
    _start_absolute_changes(state, changes, row, scale, relative_through, back)


def correct_scale(state: State, changes: ChangeSet, row: int, back: int, before: float) -> None:
    """Fixes a future's scale again, after a correction of the close `back` closes ago, whose price was `before`.

    The scale may have come from the wrong price, and the right one may be the first at zero or below.
    """
    market = state.market
    contract = market.contracts[market.instruments.listed[row]]
    dates = [day.date for day in state.closed.days[-back:]]
    if contract.has_absolute_changes and contract.relative_through >= dates[0]:
        relative_closes = market.marks.last_closes(row, back)[: bisect_right(dates, contract.relative_through)]
        if min(relative_closes) > 0:
            contract.fixed_scale = relative_closes[-1]
        elif relative_closes[0] <= 0:
            contract.fixed_scale = 0.0  # Absolute changes begin at the corrected close, which `fix_scale` sees to.
    fix_scale(state, changes, row, before, back, dates[0])


def _needs_scale(contract: Contract, mark: Mark) -> bool:
    return mark.exists and (contract.terms.changes == "absolute" or mark.price <= 0)


def _start_absolute_changes(
    state: State, changes: ChangeSet, row: int, scale: float, relative_through: dt.date, back: int = 0
) -> None:
    """Gives a future this scale from the day after `relative_through`, and converts its options' volatilities."""
    market = state.market
    name = market.instruments.listed[row]
    contract = market.contracts[name]
    if contract.terms.changes == "relative" and not contract.has_absolute_changes:
        changes.made_absolute += (AbsoluteChangesStart(name, market.marks.at_close(row, back).price),)
    contract.fixed_scale = scale
    contract.relative_through = relative_through
    changes.everything = True
    for option in market.options_on(row):
        volatility.change_formula(market, option)
