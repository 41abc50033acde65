"""What-if analysis: turns proposed settings, trades and price shocks into events, for a copy of the engine."""

import datetime as dt
import math
from decimal import Decimal
from typing import Annotated, Any

import msgspec
from msgspec import Meta

from riskcore.engine import Engine
from riskcore.events import MAX_SILENCE_SECONDS, Changes, Clock, Event, Name, Prices, SettingsChange, Side, Trade
from riskcore.model.book import Book
from riskcore.outputs import VERSION, Alert, Margin, Risk

MAX_PROPOSALS = 1_000
# Proposals are timed this long after the last event, or a shock would count as older than a close or a price of the
# same instant.
_INSTANT = dt.timedelta(milliseconds=1)


class ProposedTrade(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """The terms of a `trade` event. With no `price` it is done at the mark."""

    instrument: Name
    quantity: Decimal
    price: Decimal | None = None
    buyer: Name | None = None
    seller: Name | None = None
    member: Name | None = None
    side: Side | None = None
    buyer_account: Name | None = None
    seller_account: Name | None = None
    account: Name | None = None
    currency: Name | None = None
    trade_date: dt.date | None = None
    settlement_date: dt.date | None = None


class Scenario(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """First the `settings`, then the `trades`, and then all `shocks` at once.

    A shock is a move from the mark of now: -0.1 for a fall of 10%. For a future with absolute changes, it is a share of
    its fixed scale.
    """

    trades: Annotated[list[ProposedTrade], Meta(max_length=MAX_PROPOSALS)] = []
    shocks: Annotated[dict[Name, Annotated[float, Meta(gt=-1, le=1_000)]], Meta(max_length=MAX_PROPOSALS)] = {}
    settings: Changes = {}

    def __post_init__(self) -> None:
        if not (self.trades or self.shocks or self.settings):
            raise ValueError("a scenario needs trades, shocks or settings")


class Shift(msgspec.Struct, frozen=True):
    """One figure, without the scenario and with it. Only CrowdIx can be null."""

    before: float | None
    after: float | None
    change: float | None


class MemberShift(msgspec.Struct, frozen=True, kw_only=True):
    member: str
    margin_a: Shift
    requirement: Shift
    shortfall: Shift
    complete: bool = True


class ScenarioResult(msgspec.Struct, frozen=True, kw_only=True):
    """What a scenario would have done right after event `seq`. The members whose requirement rises most come first.

    `new_accounts` (member and account) and `new_instruments` are not in the book: newcomers, or typing mistakes.
    While `missing_prices` names anything, the figures are incomplete. `alerts` has also the calls that would open only
    after `call_wait_seconds`, if nothing else happened until then.
    """

    version: int = VERSION
    seq: int
    time: dt.datetime | None
    crowdix: Shift
    margin_a: Shift
    members: list[MemberShift]
    alerts: list[Alert]
    new_accounts: list[tuple[str, str]]
    new_instruments: list[str]
    missing_prices: tuple[str, ...]


def what_if(copy: Engine, scenario: Scenario) -> ScenarioResult:
    """Applies the scenario to the engine `copy`, and returns the figures before and after. Discard the copy afterwards.

    A ValueError names the first proposal that cannot be done.
    """
    before = copy.figures()
    book = copy.book()
    events: dict[str, Event] = {"settings": SettingsChange(changes=scenario.settings)} if scenario.settings else {}
    if before.risk.time:
        events |= _events(scenario, book, before.risk.time + _INSTANT)
    elif scenario.trades or scenario.shocks:
        raise ValueError("the book is empty: it has had no trade and no price")
    outcome = copy.apply(events.values(), list(events).__getitem__)
    for reject in outcome.rejects:
        raise ValueError(f"{reject.source} would be rejected as {reject.reason}: {reject.detail}")

    after = copy.figures()
    moved = copy.book()
    for name, shock in scenario.shocks.items():
        # The engine passes over an outdated price in silence, which would look like a shock that does no harm.
        mark = moved.marks[moved.instruments.index(name)]
        meant = float(_price(book, name, shock))
        if not math.isclose(mark, meant, rel_tol=1e-6):
            raise ValueError(f"shocks: the book would mark {name!r} at {mark:g}, not at {meant:g}")
    if wait := copy.settings.call_wait_seconds:
        later = copy.apply([Clock(seconds=min(wait, MAX_SILENCE_SECONDS))]).alerts
        outcome.alerts += [each for each in later if (each.kind, each.state) == ("margin_call", "opened")]
    listed = set(book.instruments)
    known = {margin.member: margin for margin in before.margins}
    members = [_member(known.get(margin.member), margin) for margin in after.margins]
    return ScenarioResult(
        seq=before.risk.seq,
        time=before.risk.time,
        crowdix=_shift(before.risk, after.risk, "crowdix"),
        margin_a=_shift(before.risk, after.risk, "margin_a"),
        members=sorted(members, key=lambda each: -(each.requirement.change or 0.0)),
        alerts=outcome.alerts,
        new_accounts=list(moved.accounts[len(book.accounts) :]),
        new_instruments=[name for name in moved.instruments if name not in listed],
        missing_prices=after.risk.missing_prices,
    )


def _price(book: Book, instrument: str, shock: float = 0.0) -> Decimal:
    """Returns an instrument's mark after a shock. Raises ValueError if the book has no price for it."""
    row = book.instruments.index(instrument) if instrument in book.instruments else None
    if row is None or not (level := book.fixed_scales.get(row, book.marks[row])):
        raise ValueError(f"the book has no price for {instrument!r}")
    return Decimal(repr(float(book.marks[row] + shock * level if row in book.fixed_scales else level * (1 + shock))))


def _events(scenario: Scenario, book: Book, time: dt.datetime) -> dict[str, Event]:
    """Returns the scenario's trades and shocks as events, keyed by their paths in it, such as "trades[0]"."""
    events: dict[str, Event] = {}
    try:
        for index, trade in enumerate(scenario.trades):
            path = f"trades[{index}]"
            price = _price(book, trade.instrument) if trade.price is None else trade.price
            terms: dict[str, Any] = msgspec.structs.asdict(trade) | {"price": price}
            events[path] = Trade(id=f"what-if {index}", time=time, **terms)
        if scenario.shocks:
            path = "shocks"
            prices = {instrument: _price(book, instrument, shock) for instrument, shock in scenario.shocks.items()}
            # Later than the trades, because an option's trade must not have the same time as the shocks.
            events[path] = Prices(time=time + _INSTANT, prices=prices)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return events


def _member(before: Margin | None, after: Margin) -> MemberShift:
    shifts = {figure: _shift(before, after, figure) for figure in ("margin_a", "requirement", "shortfall")}
    return MemberShift(member=after.member, complete=after.complete, **shifts)


def _shift(before: Risk | Margin | None, after: Risk | Margin, figure: str) -> Shift:
    old = getattr(before, figure) if before else 0.0
    new = getattr(after, figure)
    return Shift(old, new, None if old is None or new is None else new - old)
