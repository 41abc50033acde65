"""What the engine reads. An event is immutable and checks itself: a bad value raises ValueError."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal

import msgspec

from riskcore.outputs import RejectReason

MAX_NAME_LENGTH = 128
MAX_NUMBER_LENGTH = 40
MAX_PRICES_PER_EVENT = 20_000
SMALLEST = Decimal("1e-12")
MAX_QUANTITY = Decimal("1e15")
MAX_PRICE = Decimal("1e12")
MAX_AMOUNT = Decimal("1e18")
MAX_SILENCE_SECONDS = 366 * 86_400
FIRST_YEAR, LAST_YEAR = 1900, 2199

Name = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_NAME_LENGTH)]


def _check_number(field: str, value: Decimal, largest: Decimal, smallest: Decimal = SMALLEST) -> None:
    if not isinstance(value, Decimal):
        raise TypeError(f"{field} must be a Decimal, so that it nets exactly, not {type(value).__name__}")
    if len(str(value)) > MAX_NUMBER_LENGTH:
        raise ValueError(f"{field} is longer than {MAX_NUMBER_LENGTH} characters")
    if not (value.is_finite() and smallest <= value <= largest):
        raise ValueError(f"{field} {value} is outside {smallest:g} to {largest:g}")


def _check_year(field: str, value: dt.date) -> None:
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"{field} {value.isoformat()} is outside the years {FIRST_YEAR} to {LAST_YEAR}")


class _Event(msgspec.Struct, frozen=True, omit_defaults=True, gc=False, tag_field="type"):
    pass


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
    side: Literal["buy", "sell"] | None = None
    trade_date: dt.date | None = None
    settlement_date: dt.date | None = None

    def __post_init__(self) -> None:
        _check_number("quantity", self.quantity, MAX_QUANTITY)
        _check_number("price", self.price, MAX_PRICE)
        _check_year("time", self.time)
        if self.trade_date:
            _check_year("trade_date", self.trade_date)
        if self.settlement_date:
            _check_year("settlement_date", self.settlement_date)
        both_sides = self.buyer and self.seller and not (self.member or self.side)
        if not (both_sides or (self.member and self.side and not (self.buyer or self.seller))):
            raise ValueError("a trade needs either buyer and seller, or member and side")


class Price(_Event, frozen=True, kw_only=True, tag="price"):
    """A new mark for one instrument."""

    time: dt.datetime
    instrument: Name
    price: Decimal

    def __post_init__(self) -> None:
        _check_number("price", self.price, MAX_PRICE)
        _check_year("time", self.time)


class Close(_Event, frozen=True, kw_only=True, tag="close"):
    """The end of a business day, with any official closing prices."""

    date: dt.date
    prices: Annotated[dict[Name, Decimal], msgspec.Meta(max_length=MAX_PRICES_PER_EVENT)] = {}

    def __post_init__(self) -> None:
        _check_year("date", self.date)
        for instrument, price in self.prices.items():
            _check_number(f"the close of {instrument}:", price, MAX_PRICE)


class Collateral(_Event, frozen=True, kw_only=True, tag="collateral"):
    """A member's collateral: the balance, not a change. With no `asset` it is cash in the book's currency."""

    time: dt.datetime
    member: Name
    amount: Decimal
    asset: Name | None = None

    def __post_init__(self) -> None:
        _check_number("amount", self.amount, MAX_AMOUNT, SMALLEST if self.amount else Decimal(0))
        _check_year("time", self.time)


class Clock(_Event, frozen=True, kw_only=True, tag="clock"):
    """Time passing in a quiet market: on by `seconds`, or up to `time`."""

    seconds: float | None = None
    time: dt.datetime | None = None

    def __post_init__(self) -> None:
        if (self.seconds is None) == (self.time is None):
            raise ValueError("a clock event needs either seconds or time")
        if self.time:
            _check_year("time", self.time)
        if self.seconds is not None and not 0 <= self.seconds <= MAX_SILENCE_SECONDS:
            raise ValueError(f"seconds {self.seconds} is outside 0 to {MAX_SILENCE_SECONDS}")


class SettingsChange(_Event, frozen=True, kw_only=True, tag="settings"):
    """New values for some of the settings, from this event on."""

    changes: Annotated[dict[Name, bool | int | float | Name | None], msgspec.Meta(max_length=200)]


class Unreadable(_Event, frozen=True, kw_only=True, tag="unreadable"):
    """Input that is no event. It keeps its place in the order, and the engine turns it into a reject."""

    reason: RejectReason
    detail: str
    input: str


Event = Trade | Price | Close | Collateral | Clock | SettingsChange
