"""What one event has changed in the state.

A handler fills in a `ChangeSet`. The updater then takes it to the kernel, and the alert rules read it to know where to
look. None of it is stored. Instruments, accounts and members are given by their numbers, unless a field says "name".
"""

import datetime as dt
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

import msgspec

from riskcore.events import Event
from riskcore.model.book import Book
from riskcore.model.waterfall import Cover
from riskcore.settings import Settings

# Nearly every trade makes the first two of these. They are Structs, which are quicker to make than named tuples.


class HoldingChange(msgspec.Struct, gc=False):
    """What an account holds of one instrument after the event."""

    row: int
    account: int
    quantity: float
    cost: float
    """Quantity x price traded, in the instrument's currency."""


class MarkMove(msgspec.Struct, gc=False):
    """A change in the price of an instrument, or in the rate of a currency, to be tested against `price_band`."""

    name: str
    previous_price: float
    price: float


class AbsoluteChangesStart(NamedTuple):
    """A future that has gone over to absolute changes, though its terms ask for relative ones."""

    name: str
    price: float


class PostedAmount(NamedTuple):
    """What a member's own collateral balance or payment has done to its shortfall."""

    member: int
    amount: float
    """By how much the shortfall has fallen, in the book's currency. It is negative for a withdrawal."""


class ClockLead(NamedTuple):
    """An event whose time was so far ahead of its arrival that it was not believed."""

    source: str
    """Where the event came from, as a reject would name it."""
    seconds: float
    """How far the event's time was ahead of its arrival."""


class RefitFindings(NamedTuple):
    """What a refit has found that may need an alert."""

    method_failure: str = ""
    """Why the chosen margin method failed. It is empty if the method worked, or did not have to run."""
    cover: Cover | None = None
    """What the worst defaults would take of the default fund. It is None without a fund, or without a stress."""


class RefusedClosingPrice(NamedTuple):
    """A price or a rate that a close named and could not use."""

    name: str
    why: str


class CloseChanges(msgspec.Struct, frozen=True, kw_only=True):
    """What a close has done."""

    date: dt.date
    variation: dict[int, float]
    """The variation margin that the close pays each member."""
    presumed: dict[int, float]
    """The losses that the close presumes each member to have paid."""
    released: Collection[int]
    """The members who had a position that has settled or expired."""
    refused: Sequence[RefusedClosingPrice]
    unmatched: Sequence[tuple[str, str]]
    """The instrument's name and the id of each trade that has a correction, and still has no report."""


class CorrectedClosingPrice(NamedTuple):
    """A closing price or rate that has been corrected. Prices are per share of that date, before any later split."""

    date: dt.date
    what: Literal["price", "rate"]
    name: str
    price: float
    previous_price: float


class CloseCorrectionChanges(NamedTuple):
    """What a correction of a close has done."""

    prices: Sequence[CorrectedClosingPrice]
    breaches_before: Collection[int]
    """The accounts that were in breach on the backtest's last day before the correction, and so have had an alert."""


class ChangeSet(msgspec.Struct, gc=False):
    """All that one event has changed.

    One is made for every event, so a field that is seldom filled has a default that costs nothing to make.
    """

    # The book as a whole.
    everything: bool = False
    """Whether so much has changed that the kernel is rebuilt from the state, and every rule reviews the whole book."""
    policy: bool = False
    """Whether the anti-cyclical rule, or a value that a refit fixes, may have changed."""
    gaps: bool = False
    """Whether a missing rate, price or haircut may have come or gone for any member."""
    book: Book | None = None
    """The book after the event, if a refit or a close has taken a copy. A copy costs too much to take twice."""

    # Positions.
    new_accounts: list[int] = []
    new_instruments: dict[int, float] = {}
    """The variance of each instrument that has entered the book."""
    holdings: list[HoldingChange] = []
    excesses: dict[int, Decimal] = {}
    """What was bought less what was sold, for each instrument in which that may have changed."""

    # Prices.
    instruments: list[int] = []
    """The instruments whose value has changed. One may be listed twice."""
    moves: list[MarkMove] = []
    contested: tuple[int, ...] = ()
    """The instruments in which price events and trades have competed for the mark, so that it may be stale."""
    made_absolute: tuple[AbsoluteChangesStart, ...] = ()

    # Collateral and debts.
    collateral: list[int] = []
    """The members whose pledges must all be valued again, because any of them may have changed or gone."""
    pledges: list[tuple[int, str]] = []
    """The member and the asset's name of each pledge that has another balance, haircut or exchange rate."""
    debts: Sequence[int] = ()
    """The members who owe another amount."""
    posted: PostedAmount | None = None

    # The event itself.
    event: Event | None = None
    """The event, if it is judged at once. It is None for a trade, and for any other market event without `by`."""
    clock_lead: ClockLead | None = None

    # What only some events do.
    close: CloseChanges | None = None
    close_correction: CloseCorrectionChanges | None = None
    refit: RefitFindings | None = None
    settings_before: Settings | None = None
    """The settings that a `SettingsChange` has replaced."""
    lost_stress_score: bool = False
    """Whether the stress model had a score and has none left, because a factor is missing or too old."""
