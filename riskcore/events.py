"""The events that the engine reads. An event is immutable and checks itself: a bad value raises ValueError.

The docstring of each event class is also its description in the published JSON schema.
"""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal, Self

import msgspec

from riskcore.bounds import (
    FIRST_YEAR,
    LAST_YEAR,
    MAX_PRICE,
    SMALLEST,
    check_each,
    check_haircut,
    check_number,
    check_price,
    check_quantity,
    check_rate,
    check_signed,
    check_type,
    check_year,
    is_usual,
)
from riskcore.outputs import RejectReason

MAX_NAME_LENGTH = 128
MAX_REASON_LENGTH = 1_000
MAX_PRICES_PER_EVENT = 20_000
MAX_AMOUNT = Decimal("1e18")
MAX_SILENCE_SECONDS = 366 * 86_400
MAX_MULTIPLIER = Decimal("1e9")
MAX_SPLIT = 1_000_000
HOUSE = "house"
"""The account of a trade that names none."""

Name = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Numbers = Annotated[dict[Name, Decimal], msgspec.Meta(max_length=MAX_PRICES_PER_EVENT)]
_Text = Annotated[str, msgspec.Meta(max_length=MAX_NAME_LENGTH)]
Changes = Annotated[dict[Name, bool | int | float | _Text | None], msgspec.Meta(max_length=200)]
Side = Literal["buy", "sell"]


# Anything that the journal can hold. Its JSON names its class in the field "type".
class _Input(msgspec.Struct, frozen=True, omit_defaults=True, gc=False, tag_field="type"):
    pass


# Any event may say who sent it and why.
class _Event(_Input, frozen=True, kw_only=True):
    by: _Text | None = None
    reason: Annotated[str, msgspec.Meta(max_length=MAX_REASON_LENGTH)] | None = None

    def unsigned(self) -> Self:
        """Returns the event without `by` and `reason`.

        The book keeps terms in this form, because they are the same whoever has sent them.
        """
        return msgspec.structs.replace(self, by=None, reason=None)


class Trade(_Event, frozen=True, kw_only=True, tag="trade"):
    """A trade report: both sides (`buyer` and `seller`), or one (`member` and `side`)."""

    id: Name
    time: dt.datetime
    instrument: Name
    quantity: Decimal
    price: Decimal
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

    def __post_init__(self) -> None:
        if not is_usual(self.quantity, self.price):
            check_quantity(self.quantity)
            check_price("price", self.price)
        if not FIRST_YEAR <= self.time.year <= LAST_YEAR:
            check_year("time", self.time)
        if self.trade_date or self.settlement_date:
            check_year("trade_date", self.trade_date)
            check_year("settlement_date", self.settlement_date)
        if self.buyer and self.seller and not (self.member or self.side or self.account):
            return
        if not (self.member and self.side) or self.buyer or self.seller or self.buyer_account or self.seller_account:
            raise ValueError(
                "a trade needs either buyer and seller (with buyer_account and seller_account, if any), "
                "or member and side (with account, if any)"
            )


# The fields by which a cancel or an amendment names its trade.
class _Correction(_Event, frozen=True, kw_only=True):
    time: dt.datetime
    instrument: Name
    trade_id: Name
    trade_date: dt.date | None = None
    side: Side | None = None

    def __post_init__(self) -> None:
        check_year("time", self.time)
        check_year("trade_date", self.trade_date)


class Cancel(_Correction, frozen=True, kw_only=True, tag="cancel"):
    """Undoes a trade for good, or with `side` one side of it. It may arrive before its trade."""


class Amend(_Correction, frozen=True, kw_only=True, tag="amend"):
    """A new quantity or price for a trade, or with `side` for one side of it. The latest by `time` holds."""

    quantity: Decimal | None = None
    price: Decimal | None = None

    def __post_init__(self) -> None:
        _Correction.__post_init__(self)
        if self.quantity is None and self.price is None:
            raise ValueError("an amendment needs a new quantity or price")
        if self.quantity is not None:
            check_quantity(self.quantity)
        if self.price is not None:
            check_price("price", self.price)


class Position(_Event, frozen=True, kw_only=True, tag="position"):
    """An opening position, negative if short, carried at `price`. It settles as a trade of its date would."""

    time: dt.datetime
    member: Name
    instrument: Name
    quantity: Decimal
    price: Decimal
    account: Name | None = None
    id: Name | None = None
    trade_date: dt.date | None = None
    settlement_date: dt.date | None = None

    def __post_init__(self) -> None:
        self.as_trade()

    def as_trade(self) -> Trade:
        """Returns the one-sided trade that opens this position."""
        return Trade(
            id=self.id or f"position:{self.member}:{self.account or HOUSE}",
            time=self.time,
            instrument=self.instrument,
            quantity=self.quantity.copy_abs(),
            price=self.price,
            member=self.member,
            side="sell" if self.quantity.is_signed() else "buy",
            account=self.account,
            trade_date=self.trade_date,
            settlement_date=self.settlement_date,
        )


class Price(_Event, frozen=True, kw_only=True, tag="price"):
    """A new mark for one instrument, in the instrument's currency. `spread`, ask less bid, holds until the next."""

    time: dt.datetime
    instrument: Name
    price: Decimal
    spread: Decimal | None = None

    def __post_init__(self) -> None:
        check_price("price", self.price)
        if self.spread is not None:
            check_number("spread", self.spread, 2 * (self.price if self.price > 0 else MAX_PRICE), Decimal(0))
        check_year("time", self.time)


class Prices(_Event, frozen=True, kw_only=True, tag="prices"):
    """New marks for many instruments at once. Thresholds are judged after the last."""

    time: dt.datetime
    prices: Numbers

    def __post_init__(self) -> None:
        check_each(check_price, "price", self.prices)
        check_year("time", self.time)


class Fx(_Event, frozen=True, kw_only=True, tag="fx"):
    """What one unit of a currency is worth in the book's currency."""

    time: dt.datetime
    currency: Name
    rate: Decimal

    def __post_init__(self) -> None:
        check_rate("rate", self.rate)
        check_year("time", self.time)


class Close(_Event, frozen=True, kw_only=True, tag="close"):
    """The end of a business day, with any official closing prices and exchange rates.

    `checks` are for one that a person has typed. With "day" it is refused if its day has not begun. With "prices" each
    one is held against `price_band`, and not only those of instruments that somebody holds.

    One bad price must not keep the day open. So any Decimal will do here, NaN too, and the engine sorts them out.
    """

    date: dt.date
    prices: Numbers = {}
    rates: Numbers = {}
    checks: Annotated[tuple[Literal["day", "prices"], ...], msgspec.Meta(max_length=2)] = ()

    def __post_init__(self) -> None:
        check_year("date", self.date)
        for name, value in (*self.prices.items(), *self.rates.items()):
            check_type(f"the close of {name}", value)


class CloseCorrection(_Event, frozen=True, kw_only=True, tag="close_correction"):
    """The right prices or rates for one of the last closes, each as that close should have had it."""

    date: dt.date
    prices: Numbers = {}
    rates: Numbers = {}

    def __post_init__(self) -> None:
        check_year("date", self.date)
        check_each(check_price, "close", self.prices)
        check_each(check_rate, "rate", self.rates)
        if not (self.prices or self.rates):
            raise ValueError("a correction of a close needs a price or a rate")


class Instrument(_Event, frozen=True, kw_only=True, tag="instrument"):
    """An instrument's terms. One that has none is a stock in the book's currency.

    An option is on a future, its `underlying`. Its `volatility` (a year) holds until a price of the option implies
    another. `family` groups the contracts on one underlying, for SPAN. A future whose price can come near zero
    asks for absolute `changes`, and is then margined on its moves in points and not in percent.
    """

    instrument: Name
    kind: Literal["stock", "future", "option"] = "stock"
    currency: Name | None = None
    multiplier: Decimal = Decimal(1)
    expiry: dt.date | None = None
    family: Name | None = None
    underlying: Name | None = None
    right: Literal["call", "put"] | None = None
    strike: Decimal | None = None
    volatility: Decimal | None = None
    interest_rate: Decimal = Decimal(0)
    changes: Literal["relative", "absolute"] = "relative"

    def __post_init__(self) -> None:
        check_number("multiplier", self.multiplier, MAX_MULTIPLIER)
        check_number("interest_rate", self.interest_rate, Decimal(1), Decimal("-0.1"))
        check_year("expiry", self.expiry)
        option_terms = ("underlying", "right", "strike", "volatility")
        needed = {"stock": (), "future": ("expiry",), "option": ("expiry", *option_terms)}[self.kind]
        for field in ("expiry", *option_terms):
            if (getattr(self, field) is None) == (field in needed):
                raise ValueError(f"kind {self.kind} {'needs' if field in needed else 'takes no'} {field}")
        if self.changes == "absolute" and self.kind != "future":
            raise ValueError(f"kind {self.kind} takes no absolute changes: only a future does, and its options follow")
        if self.strike is not None and self.volatility is not None:
            check_price("strike", self.strike)
            check_number("volatility", self.volatility, Decimal(10), Decimal("0.0001"))


class Split(_Event, frozen=True, kw_only=True, tag="split"):
    """From `date` on, `old` shares are `new` shares. A bonus share for every ten held is 11 for 10."""

    date: dt.date
    instrument: Name
    new: int
    old: int

    def __post_init__(self) -> None:
        check_year("date", self.date)
        if not (1 <= self.new <= MAX_SPLIT and 1 <= self.old <= MAX_SPLIT and self.new != self.old):
            raise ValueError(f"new and old must differ, and be from 1 to {MAX_SPLIT}")


class Dividend(_Event, frozen=True, kw_only=True, tag="dividend"):
    """From the ex-date `date` on, a share trades without this `amount`, which is in the stock's currency."""

    date: dt.date
    instrument: Name
    amount: Decimal

    def __post_init__(self) -> None:
        check_year("date", self.date)
        check_number("amount", self.amount, MAX_PRICE)


class Collateral(_Event, frozen=True, kw_only=True, tag="collateral"):
    """A member's balance, not a change, of one asset: a currency, a stock, or by default the book's currency."""

    time: dt.datetime
    member: Name
    amount: Decimal
    asset: Name | None = None
    haircut: Decimal | None = None

    def __post_init__(self) -> None:
        check_number("amount", self.amount, MAX_AMOUNT, SMALLEST if self.amount else Decimal(0))
        check_year("time", self.time)
        check_haircut(self.haircut)


class Payment(_Event, frozen=True, kw_only=True, tag="payment"):
    """What a member has paid of its losses, in the book's currency. It is negative if a payment failed.

    It counts once: by its `id`, or without one by its time and amount.
    """

    time: dt.datetime
    member: Name
    amount: Decimal
    id: Name | None = None

    def __post_init__(self) -> None:
        check_number("amount", self.amount, MAX_AMOUNT, -MAX_AMOUNT)
        check_year("time", self.time)
        if self.amount.copy_abs() < SMALLEST:
            raise ValueError(f"amount {self.amount} is no payment")


class CallAction(_Event, frozen=True, kw_only=True, tag="call_action"):
    """What the desk does about an open margin call. It needs `by` and `reason`, and an extension its new `due`."""

    call_id: Annotated[str, msgspec.Meta(min_length=1, max_length=2 * MAX_NAME_LENGTH)]
    action: Literal["acknowledge", "extend", "waive"]
    due: dt.datetime | None = None
    time: dt.datetime | None = None

    def __post_init__(self) -> None:
        check_year("time", self.time)
        check_year("due", self.due)
        if not all(text and text.strip() for text in (self.by, self.reason)):
            raise ValueError("an action on a call needs `by` and `reason`: who takes it, and why")
        if (self.due is None) == (self.action == "extend"):
            raise ValueError(f"action {self.action} {'takes no' if self.due else 'needs'} due")


class Haircut(_Event, frozen=True, kw_only=True, tag="haircut"):
    """The share of an asset's value that does not count as collateral, unless a balance has a haircut of its own."""

    asset: Name
    haircut: Decimal

    def __post_init__(self) -> None:
        check_haircut(self.haircut)


class Member(_Event, frozen=True, kw_only=True, tag="member"):
    """All that is known about a member beside its trades and collateral. It replaces what was known before."""

    member: Name
    groups: Annotated[tuple[Name, ...], msgspec.Meta(max_length=20)] = ()
    parent: Name | None = None
    """Members with the same parent are affiliates, and default together."""
    fund_contribution: Decimal = Decimal(0)
    """The member's part of the `default_fund`, which is used first if the member defaults."""

    def __post_init__(self) -> None:
        check_number("fund_contribution", self.fund_contribution, MAX_AMOUNT, Decimal(0))


class Factor(_Event, frozen=True, kw_only=True, tag="factor"):
    """A risk factor to explain Margin(A) by: a weighted sum of instruments' returns. No weights removes it."""

    name: Name
    weights: Numbers

    def __post_init__(self) -> None:
        check_signed("weight", self.weights)


class StressScenario(_Event, frozen=True, kw_only=True, tag="stress_scenario"):
    """Price changes that the default fund must bear: -0.3 is a fall of 30%, and "*" is every instrument not named.

    No shocks removes the scenario.
    """

    name: Name
    shocks: Numbers

    def __post_init__(self) -> None:
        for instrument, shock in self.shocks.items():
            check_number(f"the shock to {instrument}:", shock, Decimal(1000), Decimal(-1))


class StressModel(_Event, frozen=True, kw_only=True, tag="stress_model"):
    """A fitted logit: P(stress) = 1 / (1 + exp(-intercept - sum of coefficient x factor)). No terms removes it."""

    intercept: Decimal = Decimal(0)
    coefficients: Annotated[dict[Name, Decimal], msgspec.Meta(max_length=100)]
    threshold: Decimal = Decimal("0.5")
    releases_buffer: bool = False
    max_age_seconds: Annotated[int, msgspec.Meta(ge=1, le=MAX_SILENCE_SECONDS)] = 4 * 86_400
    """The age beyond which a factor's value counts as missing. The default spans a long weekend."""

    def __post_init__(self) -> None:
        check_signed("coefficient", self.coefficients | {"the intercept": self.intercept})
        check_number("threshold", self.threshold, Decimal(1))


class MarketFactors(_Event, frozen=True, kw_only=True, tag="market_factors"):
    """New values of what a stress model reads, in the units that it was fitted on."""

    time: dt.datetime
    values: Numbers

    def __post_init__(self) -> None:
        check_signed("value", self.values)
        check_year("time", self.time)


class StressPeriod(_Event, frozen=True, kw_only=True, tag="stress_period"):
    """An operator declares a stress period, or ends it."""

    active: bool


class Clock(_Event, frozen=True, kw_only=True, tag="clock"):
    """Time passing in a quiet market: on by `seconds`, or up to `time`."""

    seconds: float | None = None
    time: dt.datetime | None = None

    def __post_init__(self) -> None:
        if (self.seconds is None) == (self.time is None):
            raise ValueError("a clock event needs either seconds or time")
        check_year("time", self.time)
        if self.seconds is not None and not 0 <= self.seconds <= MAX_SILENCE_SECONDS:
            raise ValueError(f"seconds {self.seconds} is outside 0 to {MAX_SILENCE_SECONDS}")


class SettingsChange(_Event, frozen=True, kw_only=True, tag="settings"):
    """New values for some of the settings, from this event on."""

    changes: Changes


class Unreadable(_Input, frozen=True, kw_only=True, tag="unreadable"):
    """Input that could not be read as an event. It keeps its place in the order, and the engine rejects it."""

    reason: RejectReason
    detail: str
    input: str


Event = (
    Trade
    | Cancel
    | Amend
    | Position
    | Price
    | Prices
    | Fx
    | Close
    | CloseCorrection
    | Instrument
    | Split
    | Dividend
    | Collateral
    | Payment
    | CallAction
    | Haircut
    | Member
    | Factor
    | StressScenario
    | StressModel
    | MarketFactors
    | StressPeriod
    | Clock
    | SettingsChange
)
