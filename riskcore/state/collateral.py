"""What members have pledged, and what it counts for."""

import datetime as dt
import math
from collections.abc import Iterable

import msgspec
import numpy as np

from riskcore.model.book import Floats
from riskcore.state.market import Market

CASH = ""


class Pledge(msgspec.Struct, frozen=True):
    amount: float
    time: float
    day: dt.date
    haircut: float | None = None


class Pledges(msgspec.Struct):
    balances: list[dict[str, Pledge]] = []
    """Of each member, by asset."""
    pledgers: dict[str, list[int]] = {}
    """By asset, cash left out: whose collateral a new price of it changes."""
    haircuts: dict[str, float] = {}
    funded: bool = False
    """Whether `assume_funded` has funded anyone yet. Until then every position would be a call, so there are none."""

    def set(self, member: int, asset: str, pledge: Pledge) -> None:
        if asset != CASH and asset not in self.balances[member]:
            self.pledgers.setdefault(asset, []).append(member)
        self.balances[member][asset] = pledge

    def of_assets(self, assets: Iterable[str]) -> list[tuple[int, str]]:
        """Each pledge of these, as its member and its asset."""
        return [(member, asset) for asset in assets for member in self.pledgers.get(asset, ())]

    def worth(self, member: int, asset: str, market: Market) -> tuple[float, str | None]:
        """One pledge after its haircut, and what is missing to value it. It then counts for nothing."""
        pledge, is_cash = self.balances[member][asset], asset in (CASH, market.currency)
        haircut = self.haircuts.get(asset, 0.0 if is_cash else None) if pledge.haircut is None else pledge.haircut
        price = 1.0 if is_cash else _price(asset, pledge.day, market)
        if price and haircut is not None:
            return pledge.amount * price * (1 - haircut), None
        return 0.0, (f"haircut:{asset}" if price else f"price:{asset}") if pledge.amount else None

    def value(self, member: int, market: Market) -> tuple[float, list[str]]:
        """The same for all of a member's pledges."""
        worths = [self.worth(member, asset, market) for asset in self.balances[member]]
        return math.fsum(worth for worth, _ in worths), [lacking for _, lacking in worths if lacking]

    def by_stock(self, market: Market) -> dict[int, Floats]:
        """As `Book.pledged`."""
        pledged = {}
        for asset, members in self.pledgers.items():
            if asset not in market.currencies.numbers and (row := market.instruments.numbers.get(asset)) is not None:
                pledged[row] = np.zeros(len(self.balances))
                pledged[row][members] = [self.worth(member, asset, market)[0] for member in members]
        return pledged


class Valuation:
    """What each pledge last counted for, so that a new price costs only the pledges of that asset.

    It is not stored. Each sum is rounded once, so it has the bits that `Pledges.value` gives from scratch.
    """

    def __init__(self, pledges: Pledges, market: Market) -> None:
        self._pledges, self._market = pledges, market
        self._worths: dict[int, dict[str, float]] = {}

    def update(self, members: Iterable[int], changed: Iterable[tuple[int, str]]) -> dict[int, float]:
        """Takes all pledges of these members anew, and those `changed`. Returns the collateral of everyone affected."""
        anew, affected, worth = set(members), set(), self._pledges.worth
        for member, asset in changed:
            if member in self._worths:
                self._worths[member][asset] = worth(member, asset, self._market)[0]
                affected.add(member)
            else:
                anew.add(member)
        for member in anew:
            assets = self._pledges.balances[member]
            self._worths[member] = {asset: worth(member, asset, self._market)[0] for asset in assets}
        return {member: math.fsum(self._worths[member].values()) for member in anew | affected}


def _price(asset: str, day: dt.date, market: Market) -> float | None:
    """Of one unit as it was on the day of the balance."""
    if asset in market.currencies.numbers:
        return market.rate(asset)
    row, contract = market.instruments.numbers.get(asset), market.contracts.get(asset)
    if row is None or (contract and contract.terms.kind != "stock"):
        return None
    mark, scale, _, _ = market.quote(row)
    return mark * scale / (contract.adjusted(1.0, day) if contract else 1.0)
