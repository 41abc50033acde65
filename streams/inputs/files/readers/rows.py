"""Turns one row of a table into its event. Each function raises ValueError if the row must be rejected."""

import datetime as dt
import functools
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Literal, TypeVar

from riskcore.events import Collateral, Instrument, Position, Trade
from streams.errors import InputError
from streams.inputs.contracts import ContractDescription, contract_month
from streams.inputs.files.cells import Row
from streams.inputs.files.schema.columns import simplified
from streams.inputs.files.schema.layouts import FUTURE, OPTION, STOCK
from streams.inputs.files.values import currencies
from streams.inputs.files.values.records import Records, checked_name
from streams.inputs.files.values.sides import Sides
from streams.inputs.files.values.spellings import Moment, time_readings

T = TypeVar("T")

_KINDS: dict[str, Literal["stock", "future", "option"]] = {f"{STOCK}|cs|": "stock", FUTURE: "future", OPTION: "option"}
_NO_TERM = ("", "0", "00000000", "xx", "ff", "f", "na", "nan", "none", "null", "perp", "perpetual")
_RIGHTS: dict[str, Literal["call", "put"] | None] = {
    **dict.fromkeys(("call", "c", "ce", "ca", "1"), "call"),
    **dict.fromkeys(("put", "p", "pe", "pa"), "put"),
    **dict.fromkeys((*_NO_TERM, "fut", "future"), None),
}
# On India's exchanges these are all the ordinary share: in one market or another, or in a deal off the order book.
_ORDINARY_SERIES = ("EQ", "BE", "BZ", "SM", "ST", "SZ")
DEAL_SERIES = ("BL", "BO", "IL", "T0", "AU")
_CHANGES: dict[str, Literal["relative", "absolute"]] = {
    **dict.fromkeys(("relative", "", "percent", "log", "lognormal", "black", "black76"), "relative"),
    **dict.fromkeys(("absolute", "points", "normal", "bachelier"), "absolute"),
}
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+\d+")


def as_time(moment: Moment) -> dt.datetime:
    """Returns a time as it is, and a date as its midnight."""
    return moment if isinstance(moment, dt.datetime) else dt.datetime.combine(moment, dt.time())


def currency(records: Records, row: Row) -> str | None:
    name = records.optional_name(row, "currency")
    if name and name[0].isdigit() and time_readings(name):
        raise ValueError(f"currency {name!r} is a date; if the column is no currency, pass --column currency=")
    return name and currencies.code(name)


def trade_id(records: Records, row: Row, field: str = "id") -> str:
    identity = checked_name(field, records.text(row, field))
    if _ROUNDED_ID.fullmatch(identity):
        raise ValueError(f"{field} {identity!r} has been rounded by a spreadsheet, so it no longer tells trades apart")
    return identity


def trade_date(records: Records, row: Row) -> dt.date | None:
    """Returns the row's date if the table also has times. Otherwise the date is the trade's time, and this is None."""
    return records.date(row, "date") if "time" in records.columns else None


def kind(records: Records, row: Row) -> Literal["stock", "future", "option"] | None:
    """Returns the row's kind of instrument, or None for an unknown word. A blank is a stock."""
    return _kind_of(records.text(row, "kind"))


@functools.lru_cache(maxsize=1_000)
def _kind_of(text: str) -> Literal["stock", "future", "option"] | None:
    return next((kind for words, kind in _KINDS.items() if re.fullmatch(words, simplified(text))), None)


def contract(records: Records, row: Row, symbol: str | None = None) -> ContractDescription:
    """Returns the row's symbol with its expiry, right, strike and series.

    `symbol` is given for a table that has no column of symbols.
    """
    symbol = symbol or records.name(row, "instrument")
    series = (records.optional_name(row, "series") or "").upper()
    if series in (*_ORDINARY_SERIES, *DEAL_SERIES) or simplified(series) in _NO_TERM or series == symbol.upper():
        series = ""
    if records.text(row, "kind") and kind(records, row) == "stock":  # Its expiry can only be that of an order.
        return ContractDescription(symbol, series=series)
    expiry = records.text(row, "expiry")
    if (year := records.text(row, "expiry_year")) and not (contract_month(expiry) or time_readings(expiry)):
        expiry = expiry and f"{expiry}/{'20' * (len(year) == 2)}{year}"
    if simplified(expiry) in _NO_TERM:
        expiry = ""
    elif month := contract_month(expiry):
        expiry = month
    else:
        expiry = f"{records.date(row, 'expiry'):%Y%m%d}" if time_readings(expiry) else simplified(expiry).upper()
    strike = _strike(records, row)
    return ContractDescription(symbol, expiry, (_right(records, row, strike) or "")[:1].upper(), strike, series)


def _strike(records: Records, row: Row) -> Decimal | None:
    return None if simplified(records.text(row, "strike")) in _NO_TERM else records.number(row, "strike") or None


def _right(records: Records, row: Row, strike: Decimal | None) -> Literal["call", "put"] | None:
    if strike and records.text(row, "right") == "0":  # As in FIX.
        return "put"
    return _choice(records, row, "right", _RIGHTS, "neither call nor put; pass --column right= if it is not about that")


def trade(records: Records, row: Row, identity: str, instrument: str, sides: Sides) -> Trade:
    """Returns the row's trade, which is one-sided if the row has a member in place of a buyer and a seller."""
    one_sided = records.text(row, "member") and not records.text(row, "buyer")
    if "buyer" in records.columns and "side" not in records.columns:
        one_sided = one_sided and "seller" not in records.columns
    if not one_sided and not ("buyer" in records.columns and "seller" in records.columns):
        raise ValueError("member is empty" if "buyer" not in records.columns else "the table has no column for seller")
    if not one_sided and records.text(row, "account"):
        raise InputError(
            f"{records.place(row)}: has a buyer and a seller, but one account; say whose it is with "
            "--column buyer_account=NAME or --column seller_account=NAME, or leave it out with --column account="
        )
    quantity = records.number(row, "quantity")
    return Trade(
        id=identity,
        time=as_time(records.moment(row)),
        instrument=instrument,
        quantity=quantity.copy_abs() if one_sided else quantity,
        price=records.number(row, "price"),
        buyer=None if one_sided else records.name(row, "buyer"),
        seller=None if one_sided else records.name(row, "seller"),
        member=records.name(row, "member") if one_sided else None,
        side=sides.of_trade(row, quantity) if one_sided else None,
        buyer_account=account(records, row, "buyer_account"),
        seller_account=account(records, row, "seller_account"),
        account=account(records, row, "account"),
        trade_date=trade_date(records, row),
        settlement_date=records.date(row, "settlement_date"),
    )


def position(
    records: Records, row: Row, opening: dt.date, instrument: Callable[[Row], str], sides: Sides
) -> Position | None:
    """Returns the row's position, or None if it is flat. A table with no dates takes `opening`."""
    if not (quantity := records.number(row, "quantity")):
        return None
    if records.text(row, "side"):
        is_short = sides.read(row) == "sell"
        if quantity < 0 and not is_short:
            raise ValueError(f"quantity {quantity} is negative, but the side is long")
        quantity = quantity.copy_abs().copy_negate() if is_short else quantity
    return Position(
        time=as_time(records.moment(row) if records.is_dated else opening),
        member=_holder(records, row),
        instrument=instrument(row),
        quantity=quantity,
        price=records.number(row, "price"),
        account=account(records, row, "account"),
        settlement_date=records.date(row, "settlement_date"),
    )


def collateral(records: Records, row: Row, opening: dt.date) -> Collateral:
    """Returns the row's balance. The asset of cash is its currency. A table with no dates takes `opening`."""
    asset = records.optional_name(row, "asset")
    money = currency(records, row)
    return Collateral(
        time=as_time(records.moment(row) if records.is_dated else opening),
        member=_holder(records, row),
        amount=records.number(row, "amount"),
        asset=money if not asset or asset.lower() == "cash" or currencies.code(asset) == money else asset,
        haircut=records.share(row, "haircut"),
    )


def instrument(records: Records, row: Row) -> Instrument:
    """Returns the terms in a row of a table of instruments."""
    if not (kind := _kind_of(records.text(row, "kind"))):
        raise ValueError(f"kind {records.text(row, 'kind')!r} is not stock, future or option")
    multiplier = records.optional_number(row, "multiplier")
    if multiplier is None and kind != "stock":
        raise ValueError(f"kind {kind} needs multiplier")
    strike = records.optional_number(row, "strike") if kind == "option" else _strike(records, row)
    changes = _choice(records, row, "changes", _CHANGES, "neither relative nor absolute")
    return Instrument(
        instrument=records.name(row, "instrument"),
        kind=kind,
        currency=currency(records, row),
        multiplier=Decimal(1) if multiplier is None else multiplier,
        expiry=records.date(row, "expiry"),
        # A future's underlying, such as an index, need not be in the book. It only says which futures belong together.
        family=records.optional_name(row, "family")
        or (records.optional_name(row, "underlying") if kind == "future" else None),
        underlying=None if kind == "future" else records.optional_name(row, "underlying"),
        right=_right(records, row, strike),
        strike=strike,
        volatility=records.share(row, "volatility") or None,
        interest_rate=records.share(row, "interest_rate") or Decimal(0),
        changes="relative" if kind == "option" else changes,  # An option goes by its future's.
    )


def _holder(records: Records, row: Row) -> str:
    """Returns the row's member, and rejects a row of totals."""
    name = records.name(row, "member")
    if simplified(name) in ("total", "totals", "subtotal", "grandtotal"):
        raise ValueError(f"{name!r} is a sum of other rows, not a member")
    return name


def account(records: Records, row: Row, field: str) -> str | None:
    """Returns the account in `field`, or None for the house account."""
    name = records.optional_name(row, field)
    return None if name and name.lower() == "house" else name


def _choice(records: Records, row: Row, field: str, meanings: Mapping[str, T], otherwise: str) -> T:
    """Returns the meaning of a cell's word. `otherwise` ends the error message for an unknown word."""
    text = records.text(row, field)
    try:
        return meanings[text.lower() if text.isalpha() else simplified(text)]
    except KeyError:
        raise ValueError(f"{field} {text!r} is {otherwise}") from None
