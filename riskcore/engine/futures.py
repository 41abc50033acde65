"""How a future's returns begin: with those of its nearest month, and in percent or in points."""

import datetime as dt
from bisect import bisect_right

from riskcore.state import State, volatility
from riskcore.state.changes import ChangeSet
from riskcore.state.contract import Contract
from riskcore.state.marks import Mark


def inherit(state: State, changes: ChangeSet, row: int) -> None:
    """A new month starts with the volatility and the correlations of the nearest that has a history, and prices."""
    market = state.market
    contract = market.contract_at(row)
    if not (
        contract and contract.terms.kind == "future" and contract.terms.family and (expiry := contract.terms.expiry)
    ):
        return
    ages, halts = state.covariance.ages_and_halts(state.settings)
    months = [
        (market.expiry_passed(name) is not None, abs(other.terms.expiry - expiry), other.terms.expiry, name)
        for name, other in market.contracts.items()
        if (other.terms.kind, other.terms.family) == ("future", contract.terms.family) and other.terms.expiry
        if (source := market.instruments.numbers.get(name)) is not None and ages[source] and source not in halts
    ]
    if not months or ages[row]:
        return
    contract.follows = min(months)[-1]
    nearest, source = market.contracts[contract.follows], market.instruments.numbers[contract.follows]
    nearest.followers.append(contract.terms.instrument)
    state.covariance.copy(row, source)
    changes.everything = True
    # The returns that it has taken are shares of the other month's level, and mean nothing of a price near zero.
    if nearest.fixed_scale or contract.fixed_scale or _needs_scale(contract, market.marks.current[row]):
        _begin(state, changes, row, nearest.fixed_scale or market.marks.closes[source].price, market.closed_on)


def fix_scale(
    state: State, changes: ChangeSet, row: int, before: float = 0.0, back: int = 0, day: dt.date | None = None
) -> None:
    """Gives a future absolute changes, if its terms ask for them or its price is zero or below.

    That price is its mark, or its close of a `day` so far `back`. `before` is what it took the place of.
    """
    market = state.market
    contract, mark = market.contract_at(row), market.marks.at_close(row, back)
    if contract and not contract.fixed_scale and _needs_scale(contract, mark):
        scales = (market.marks.at_close(row, back + 1).price, before, abs(mark.price), 1.0)
        through = day - dt.timedelta(days=1) if day else market.closed_on
        _begin(state, changes, row, next(scale for scale in scales if scale > 0), through, back)


def _needs_scale(contract: Contract, mark: Mark) -> bool:
    return mark.exists and (contract.terms.changes == "absolute" or mark.price <= 0)


def _begin(state: State, changes: ChangeSet, row: int, scale: float, after: dt.date, back: int = 0) -> None:
    market, name = state.market, state.market.instruments.listed[row]
    contract = market.contracts[name]
    if contract.terms.changes == "relative" and not contract.fixed_scale:
        changes.made_absolute += ((name, market.marks.at_close(row, back).price),)
    contract.fixed_scale, contract.relative_through, changes.everything = scale, after, True
    for option in market.options_on(row):
        volatility.change_formula(market, option)


def correct_scale(state: State, changes: ChangeSet, row: int, back: int, before: float) -> None:
    """The close so far back has another price than `before`. The scale may have come from that one."""
    market, dates = state.market, [day.date for day in state.closed.days[-back:]]
    contract = market.contracts[market.instruments.listed[row]]
    if contract.fixed_scale and contract.relative_through >= dates[0]:
        closes = market.marks.last_closes(row, back)[: bisect_right(dates, contract.relative_through)]
        contract.fixed_scale = closes[-1] if min(closes) > 0 else contract.fixed_scale if closes[0] > 0 else 0.0
    fix_scale(state, changes, row, before, back, dates[0])
