"""What one event has changed in the state. The handlers write this, and the kernel and the alert rules go by it."""

import datetime as dt
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Literal

import msgspec

from riskcore.events import Event
from riskcore.model.book import Book
from riskcore.model.waterfall import Cover
from riskcore.settings import Settings


class CorrectedClosingPrice(msgspec.Struct):
    """A closing price or rate, in the shares of its own day."""

    date: dt.date
    what: Literal["price", "rate"]
    name: str
    price: float
    previous_price: float = 0.0


class ChangeSet(msgspec.Struct, gc=False):
    """There is one for every event, so what is seldom filled has a default that costs nothing to make."""

    everything: bool = False
    """So much that the kernel starts again from the state, and every rule looks at the whole book."""
    new_accounts: list[int] = []
    new_instruments: dict[int, float] = {}
    """Each with its variance."""
    instruments: list[int] = []
    """Those that are worth something else."""
    holdings: list[tuple[int, int, float, float]] = []
    """Each an instrument and an account, with the quantity and the cost that it now has."""
    collateral: list[int] = []
    """The members of whose pledges any may have changed, or gone."""
    pledges: list[tuple[int, str]] = []
    """Each a member and an asset, with another balance, haircut or exchange rate."""
    debts: Sequence[int] = ()
    """The members who owe another amount."""
    posted: tuple[int, float] | None = None
    """A member, and by how much a balance or a payment of its own has lowered its shortfall."""
    policy: bool = False
    """The rule on the requirement, or what a refit fixes."""
    moves: list[tuple[str, float, float]] = []
    """Each an instrument or currency, with its price before and now."""
    feeds: tuple[int, ...] = ()
    """The instruments in which a price event and a trade have vied for the mark."""
    made_absolute: tuple[tuple[str, float], ...] = ()
    """Each a future that has got absolute changes without asking for them, and its price."""
    refused: Sequence[tuple[str, str]] = ()
    """The name of each price or rate that a close could not use, and why."""
    excesses: dict[int, Decimal] = {}
    """By instrument, what was bought less what was sold, where that may have changed."""
    gaps: bool = False
    """Which rates, prices and haircuts are wanted."""
    refit: bool = False
    book: Book | None = None
    """The copy that the refit took, after the event. It is too dear to take twice."""
    method_failure: str = ""
    cover: Cover | None = None
    lost_stress_score: bool = False
    event: Event | None = None
    """The event itself, unless it is the market's and nobody has signed it."""
    ahead: tuple[str, float] | None = None
    """If the event's time was not believed, where it came from and how many seconds it was ahead of its arrival."""
    settings_before: Settings | None = None
    corrected: tuple[CorrectedClosingPrice, ...] = ()
    breaches_before: Collection[int] = ()
    """The accounts that were in breach on the last day before that correction."""
    closed: dt.date | None = None
    variation: dict[int, float] = {}
    """What that close pays each member."""
    presumed: dict[int, float] = {}
    """What it presumes each member to have paid."""
    released: Collection[int] = ()
    """The members of whom it has settled or ended a position."""
    unmatched: Sequence[tuple[str, str]] = ()
    """The instrument and id of each trade that the close found to have a correction, and no report."""
