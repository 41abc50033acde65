"""Works out which instrument a report, or one leg of a strategy, has traded."""

import re
from decimal import Decimal
from typing import NamedTuple

from streams.inputs.contracts import ContractDescription, Naming, contract_month
from streams.inputs.fix.fields import Block, Tag, label

_RIGHTS = {"0": "P", "1": "C"}
_DERIVATIVES = ("FUT", "OPT", "OOF", "OOP", "OOC", "FOP", "FWD")
_CONTRACTS_ID = re.compile(r"\d{3,}|.{6,}")
"""Matches a SecurityID that identifies one contract.

A shorter one, such as CL or 06, is a clearing house's code for the product.
"""


class Tags(NamedTuple):
    """The tags that give an instrument and its price. A report has one set of them, and a leg another."""

    symbol: Tag
    suffix: Tag
    security_id: Tag
    security_type: Tag
    cfi_code: Tag
    description: Tag
    month: Tag
    maturity: Tag
    strike: Tag
    right: Tag
    multiplier: Tag
    currency: Tag
    quote_currency: Tag
    price: Tag
    settlement_date: Tag

    @property
    def currencies(self) -> tuple[Tag, Tag]:
        """The tags that may give the price's currency, best first. A currency pair has both."""
        return self.quote_currency, self.currency


OF_A_REPORT = Tags(
    *(Tag.Symbol, Tag.SymbolSfx, Tag.SecurityID, Tag.SecurityType, Tag.CFICode, Tag.SecurityDesc),
    *(Tag.MaturityMonthYear, Tag.MaturityDate, Tag.StrikePrice, Tag.PutOrCall, Tag.ContractMultiplier),
    *(Tag.Currency, Tag.PriceQuoteCurrency, Tag.LastPx, Tag.SettlDate),
)
OF_A_LEG = Tags(*(Tag[f"Leg{tag.name}"] for tag in OF_A_REPORT))


def contract(block: Block, tags: Tags, naming: Naming) -> ContractDescription:
    """Returns the description of the contract that a report or leg has traded.

    A symbol such as ES with a maturity names only a product, so the contract's own SecurityID is preferred where there
    is one.
    """
    symbol = block.get(tags.symbol)
    security = block.get(tags.security_id) or ""
    symbol = None if symbol == "[N/A]" else symbol
    if not (symbol or security):
        raise ValueError(f"{label(tags.symbol)} and {label(tags.security_id)} are both missing")
    suffix = symbol and block.get(tags.suffix)
    strike = block.optional_number(tags.strike) or None
    traded = ContractDescription(
        f"{symbol}.{suffix}" if suffix else symbol or security, _expiry(block, tags), strike=strike
    )
    traded = traded._replace(right=_right(block, tags)) if strike else traded  # Some engines give futures a right.
    if not traded.expiry and symbol and block.get(tags.security_type) in _DERIVATIVES:
        traded = traded._replace(detail=security or block.get(tags.description) or "")
    if (month := contract_month(block.get(tags.month) or "")) and month != traded.expiry:
        traded = traded._replace(also=traded._replace(expiry=month))
    has_digit = any(map(str.isdigit, traded.symbol))
    if not (traded.expiry or strike) or naming == "terms" or (naming == "symbol" and has_digit):
        return traded
    by_id = traded._replace(symbol=security, detail="", also=traded)
    if security in ("", symbol) or traded.is_spelled_out():
        return traded
    return by_id._replace(is_identifier=True) if _CONTRACTS_ID.fullmatch(security) or by_id.is_spelled_out() else traded


def contracts_in(units: Decimal, block: Block, tags: Tags) -> Decimal:
    """Converts a quantity that QtyType says is in units to the quantity that is booked.

    A future is booked in contracts, so its units are divided by the multiplier. A stock's units are shares.
    """
    if not (multiplier := block.optional_number(tags.multiplier)):
        kind = block.get(tags.security_type)
        cfi_code = block.get(tags.cfi_code) or ""
        if kind in _DERIVATIVES or cfi_code.startswith(("F", "O")) or (not kind and _expiry(block, tags)):
            raise ValueError(
                f"QtyType (854) is 0, units, and no {label(tags.multiplier)} says how many make a contract"
            )
        return units
    if multiplier != 1 and (count := units / multiplier) != count.to_integral_value():
        raise ValueError(f"QtyType (854) is 0, but {units} units are no whole number of contracts of {multiplier}")
    return Decimal(f"{units / multiplier:f}")


def _expiry(block: Block, tags: Tags) -> str:
    """Returns the maturity date as YYYYMMDD, or else the contract month with any MaturityDay, or else ""."""
    if date := block.date(tags.maturity):
        return f"{date:%Y%m%d}"
    month = block.get(tags.month) or ""
    day = block.get(Tag.MaturityDay) if tags is OF_A_REPORT and len(month) == len("YYYYMM") else None
    return (contract_month(month) or month) + (day.zfill(2) if day else "")


def _right(block: Block, tags: Tags) -> str:
    """Returns C or P, from PutOrCall or else from the CFI code, or "" if neither says."""
    if block.get(tags.right):
        return block.choice(tags.right, _RIGHTS)
    return {"OC": "C", "OP": "P"}.get((block.get(tags.cfi_code) or "")[:2], "")
