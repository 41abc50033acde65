"""Lists the FIX tags that are read, and reads a message's fields as texts, numbers and times."""

import datetime as dt
import enum
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import TypeVar

from riskcore.events import MAX_NAME_LENGTH
from streams.inputs.names import clean_name

T = TypeVar("T")
Fields = list[tuple[int, bytes]]


class Tag(enum.IntEnum):
    """The tags that are read, named as in the FIX specification."""

    Account = 1
    Currency = 15
    ExecID = 17
    LastPx = 31
    LastQty = 32
    OrdStatus = 39
    SecurityID = 48
    Side = 54
    Symbol = 55
    TransactTime = 60
    SettlDate = 64
    SymbolSfx = 65
    TradeDate = 75
    SecurityDesc = 107
    ExecType = 150
    SecurityType = 167
    MaturityMonthYear = 200
    PutOrCall = 201
    StrikePrice = 202
    MaturityDay = 205
    ContractMultiplier = 231
    PriceType = 423
    MultiLegReportingType = 442
    PartyID = 448
    PartyRole = 452
    CFICode = 461
    TradeReportTransType = 487
    PartySubID = 523
    MaturityDate = 541
    NoSides = 552
    NoLegs = 555
    LegCurrency = 556
    TradeReportID = 571
    TradeReportRefID = 572
    MatchStatus = 573
    AccountType = 581
    LegSettlDate = 588
    LegSymbol = 600
    LegSymbolSfx = 601
    LegSecurityID = 602
    LegCFICode = 608
    LegSecurityType = 609
    LegMaturityMonthYear = 610
    LegMaturityDate = 611
    LegStrikePrice = 612
    LegContractMultiplier = 614
    LegSecurityDesc = 620
    LegRatioQty = 623
    LegSide = 624
    LegLastPx = 637
    LegQty = 687
    ReversalIndicator = 700
    TradeReportRejectReason = 751
    PartySubIDType = 803
    QtyType = 854
    TradeReportType = 856
    TrdMatchID = 880
    TrdRptStatus = 939
    TradeID = 1003
    SideLastQty = 1009
    SecondaryTradeID = 1040
    OrigTradeDate = 1125
    OrigTradeID = 1126
    LegPutOrCall = 1358
    LegLastQty = 1418
    PriceQuoteCurrency = 1524
    LegPriceQuoteCurrency = 1528
    ClearedIndicator = 1832


_LABELS = {tag.value: f"{tag.name} ({tag.value})" for tag in Tag}
_NUMBER = re.compile(r"-?(\d+\.?\d*|\.\d+)", re.ASCII)
_TIMESTAMP = re.compile(r"\d{8}-\d\d:\d\d:\d\d(\.\d{1,12})?Z?", re.ASCII)
_XML_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,12})?(Z|[+-]\d\d:\d\d)?", re.ASCII)


class Block:
    """The fields of a message, or of one entry in a repeating group.

    Its methods raise ValueError if the report must be rejected.
    """

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self._values: dict[int, set[bytes]] = {}
        for tag, value in fields:
            self._values.setdefault(tag, set()).add(value)

    def groups(self, first: int, count: Tag) -> list["Block"]:
        """Returns the entries of a repeating group, each of which begins with the tag `first`.

        Their number must agree with the tag `count`, if that is given. The last entry runs to the end of the block.
        """
        starts = [at for at, (tag, _) in enumerate(self.fields) if tag == first]
        if (stated := self.get(count)) and stated.lstrip("0") != str(len(starts) or ""):
            raise ValueError(f"{label(count)} is {stated}, but {label(first)} is there {len(starts)} times")
        return [Block(self.fields[start:end]) for start, end in zip(starts, [*starts[1:], None], strict=False)]

    def get(self, tag: int) -> str | None:
        """Returns a tag's text, or None if it is absent. A tag may be repeated only with the same value."""
        values = self._values.get(tag)
        if values and len(values) > 1:
            raise ValueError(f"{label(tag)} is given with {len(values)} different values")
        return checked_text(tag, next(iter(values))) if values else None

    def text(self, tag: int) -> str:
        """Returns the text of a tag that is required."""
        if not (text := self.get(tag)):
            raise ValueError(f"{label(tag)} is missing")
        return text

    def choice(self, tag: int, meanings: Mapping[str, T]) -> T:
        """Returns the meaning of a required tag's value, which must be a key of `meanings`."""
        if (text := self.text(tag)) not in meanings:
            known = sorted(meanings, key=lambda code: code.zfill(3))
            raise ValueError(f"{label(tag)} is {text!r}, and only {', '.join(known)} can be booked")
        return meanings[text]

    def number(self, tag: int) -> Decimal:
        if not _NUMBER.fullmatch(text := self.text(tag)):
            raise ValueError(f"{label(tag)} {text!r} is not a number")
        return Decimal(text)

    def optional_number(self, tag: int) -> Decimal | None:
        return self.number(tag) if self.get(tag) else None

    def date(self, tag: int) -> dt.date | None:
        if not (text := self.get(tag)):
            return None
        with suppress(ValueError):
            return dt.date.fromisoformat(text)
        raise ValueError(f"{label(tag)} {text!r} is not a date as YYYYMMDD")

    def time(self, tag: int) -> dt.datetime:
        """Returns a required timestamp, in the format of FIX or of FIXML, as a time in UTC."""
        text = self.text(tag)
        with suppress(ValueError, OverflowError):
            if _TIMESTAMP.fullmatch(text):
                return dt.datetime.fromisoformat(text.replace("-", "T")).replace(tzinfo=dt.UTC)
            if _XML_TIMESTAMP.fullmatch(text):
                time = dt.datetime.fromisoformat(text)
                return time.replace(tzinfo=time.tzinfo or dt.UTC).astimezone(dt.UTC)
        raise ValueError(f"{label(tag)} {text!r} is not a time as YYYYMMDD-HH:MM:SS, or YYYY-MM-DDTHH:MM:SS")


def checked_text(tag: int, value: bytes) -> str:
    """Decodes and cleans a field's value. Raises ValueError if it is too long or not printable."""
    try:
        text = clean_name(value.decode())
    except UnicodeError:
        text = clean_name(value.decode("latin-1"))  # FIX's own character set.
    if len(text) > MAX_NAME_LENGTH or not text.isprintable():
        raise ValueError(f"{label(tag)} is longer than {MAX_NAME_LENGTH} characters, or holds a control character")
    return text


def label(tag: int) -> str:
    """Returns a tag as error messages name it, such as "LastPx (31)"."""
    return _LABELS.get(tag, f"tag {tag}")
