"""What members have pledged as collateral, and what it counts for."""

import datetime as dt
import math
from collections.abc import Iterable

import msgspec
import numpy as np

from riskcore.model.book import Floats
from riskcore.state.market import Market

CASH = ""
"""The name of the asset that is cash in the book's currency."""


class Pledge(msgspec.Struct, frozen=True):
    """One member's balance of one asset."""

    amount: float
    """The balance, in units of the asset: money of a currency, or shares of a stock."""
    time: float
    """The time of the balance, in POSIX seconds. An older one cannot replace it."""
    day: dt.date
    """The day of the balance. A number of shares is in the shares of that day, whatever splits follow."""
    haircut: float | None = None
    """The share of the value that does not count, if the balance came with its own. None means the asset's haircut."""


class Pledges(msgspec.Struct):
    """All members' collateral."""

    balances: list[dict[str, Pledge]] = []
    """Each member's pledges, by asset."""
    pledgers: dict[str, list[int]] = {}
    """For each asset but `CASH`, the members that have pledged it, and so are affected by a new price of it."""
    haircuts: dict[str, float] = {}
    """For each asset, the share of its value that does not count."""
    funded: bool = False
    """Whether `assume_funded` has funded anyone yet. Until then every position would be a call, so there are none."""

    def set(self, member: int, asset: str, pledge: Pledge) -> None:
        if asset != CASH and asset not in self.balances[member]:
            self.pledgers.setdefault(asset, []).append(member)
        self.balances[member][asset] = pledge

    def of_assets(self, assets: Iterable[str]) -> list[tuple[int, str]]:
        """Returns the member and the asset of each pledge of these assets."""
        return [(member, asset) for asset in assets for member in self.pledgers.get(asset, ())]

    def worth(self, member: int, asset: str, market: Market) -> tuple[float, str | None]:
        """Returns what one pledge counts for after its haircut, and the name of what is missing to value it, if any.

        A pledge counts for nothing while its price or its haircut is missing.
        """
        pledge = self.balances[member][asset]
        is_cash = asset in (CASH, market.currency)
        haircut = pledge.haircut
        if haircut is None:
            haircut = self.haircuts.get(asset, 0.0 if is_cash else None)
        price = 1.0 if is_cash else _unit_value(asset, pledge.day, market)
        if price and haircut is not None:
            return pledge.amount * price * (1 - haircut), None
        if not pledge.amount:
            return 0.0, None
        return 0.0, f"haircut:{asset}" if price else f"price:{asset}"

    def value(self, member: int, market: Market) -> tuple[float, list[str]]:
        """Returns what all of a member's pledges count for, and the names of the prices and haircuts that they lack."""
        worths = [self.worth(member, asset, market) for asset in self.balances[member]]
        return math.fsum(worth for worth, _ in worths), [lacking for _, lacking in worths if lacking]

    def by_stock(self, market: Market) -> dict[int, Floats]:
        """Returns, for the row of each pledged stock, what it counts for in each member's collateral."""
        pledged = {}
        for asset, members in self.pledgers.items():
            row = market.instruments.numbers.get(asset)
            if row is not None and asset not in market.currencies.numbers:
                pledged[row] = np.zeros(len(self.balances))
                pledged[row][members] = [self.worth(member, asset, market)[0] for member in members]
        return pledged


class Valuation:
    """A cache of what each pledge counts for, so that a new price revalues only the pledges of that asset.

    It is not stored. Each sum is rounded once, so it has the bits that `Pledges.value` gives from scratch.
    """

    def __init__(self, pledges: Pledges, market: Market) -> None:
        self._pledges = pledges
        self._market = market
        self._worths: dict[int, dict[str, float]] = {}
        """What each pledge counts for, by member and asset. A member is entered when it is first affected."""

    def update(self, members: Iterable[int], changed: Iterable[tuple[int, str]]) -> dict[int, float]:
        """Revalues all pledges of these `members`, and the single `changed` ones, each a member and an asset.

        It returns the collateral of every member affected.
        """
        worth = self._pledges.worth
        revalued_in_full = set(members)
        revalued_in_part = set()
        for member, asset in changed:
            if member in self._worths:
                self._worths[member][asset] = worth(member, asset, self._market)[0]
                revalued_in_part.add(member)
            else:
                revalued_in_full.add(member)
        for member in revalued_in_full:
            assets = self._pledges.balances[member]
            self._worths[member] = {asset: worth(member, asset, self._market)[0] for asset in assets}
        return {member: math.fsum(self._worths[member].values()) for member in revalued_in_full | revalued_in_part}


def _unit_value(asset: str, day: dt.date, market: Market) -> float | None:
    """Returns what one unit of an asset is worth now, in the book's currency. A share is one of that `day`.

    It returns None unless the asset is a known currency or stock.
    """
    if asset in market.currencies.numbers:
        return market.rate(asset)
    row = market.instruments.numbers.get(asset)
    contract = market.contracts.get(asset)
    if row is None or (contract and contract.terms.kind != "stock"):
        return None
    mark, scale, _, _ = market.quote(row)
    split_factor = contract.split_adjusted(1.0, day) if contract else 1.0
    return mark * scale / split_factor
