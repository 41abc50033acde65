"""Converts FIXML to the fields that the same message has in FIX, so that both are read by one set of rules."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from riskcore.events import Unreadable
from riskcore.outputs import RejectReason, excerpt
from streams.inputs.fix.fields import Fields, Tag
from streams.inputs.fix.messages import MAX_MESSAGE_BYTES, TRADE_CAPTURE_REPORT

MAX_DEPTH = 32

_OPENING = re.compile(rb"<(?:[\w.-]{1,40}:)?(?:FIXML|TrdCaptRpt)[\s/>]")
_DECLARATION = re.compile(r"<\?xml\s[^<>]*\?>")
_DOCTYPE = "a DOCTYPE is refused, since it can define entities and refer to other files"
_ENVELOPE = ("FIXML", "Batch")
_TYPES = {"TrdCaptRpt": TRADE_CAPTURE_REPORT, "Heartbeat": "0", "TestRequest": "1", "Logout": "5", "Logon": "A"}

# The FIX tag of each attribute, by its element's path below the message. An element's first attribute here is written
# even if it is absent, since that tag marks where an entry of a repeating group begins.
_ATTRIBUTES: dict[str, dict[str, Tag]] = {
    "": {
        "RptID": Tag.TradeReportID,
        "RptRefID": Tag.TradeReportRefID,
        "TrdID": Tag.TradeID,
        "TrdID2": Tag.SecondaryTradeID,
        "ExecID": Tag.ExecID,
        "MtchID": Tag.TrdMatchID,
        "OrigTrdID": Tag.OrigTradeID,
        "OrigTrdDt": Tag.OrigTradeDate,
        "TransTyp": Tag.TradeReportTransType,
        "RptTyp": Tag.TradeReportType,
        "ExecTyp": Tag.ExecType,
        "TrdRptStat": Tag.TrdRptStatus,
        "RejRsn": Tag.TradeReportRejectReason,
        "OrdStat": Tag.OrdStatus,
        "MtchStat": Tag.MatchStatus,
        "Clrd": Tag.ClearedIndicator,
        "ReversalInd": Tag.ReversalIndicator,
        "MLegRptTyp": Tag.MultiLegReportingType,
        "QtyTyp": Tag.QtyType,
        "PxTyp": Tag.PriceType,
        "LastQty": Tag.LastQty,
        "LastPx": Tag.LastPx,
        "Ccy": Tag.Currency,
        "TrdDt": Tag.TradeDate,
        "TxnTm": Tag.TransactTime,
        "SettlDt": Tag.SettlDate,
    },
    "/Instrmt": {
        "Sym": Tag.Symbol,
        "Sfx": Tag.SymbolSfx,
        "ID": Tag.SecurityID,
        "SecTyp": Tag.SecurityType,
        "CFI": Tag.CFICode,
        "MMY": Tag.MaturityMonthYear,
        "MatDt": Tag.MaturityDate,
        "Mat": Tag.MaturityDate,
        "StrkPx": Tag.StrikePrice,
        "Strk": Tag.StrikePrice,
        "Desc": Tag.SecurityDesc,
        "PutCall": Tag.PutOrCall,
        "Mult": Tag.ContractMultiplier,
        "PxQteCcy": Tag.PriceQuoteCurrency,
    },
    "/TrdLeg": {
        "LastPx": Tag.LegLastPx,
        "Qty": Tag.LegQty,
        "LastQty": Tag.LegLastQty,
        "SettlDt": Tag.LegSettlDate,
    },
    "/TrdLeg/Leg": {
        "Sym": Tag.LegSymbol,
        "Sfx": Tag.LegSymbolSfx,
        "ID": Tag.LegSecurityID,
        "SecTyp": Tag.LegSecurityType,
        "CFI": Tag.LegCFICode,
        "MMY": Tag.LegMaturityMonthYear,
        "Mat": Tag.LegMaturityDate,
        "MatDt": Tag.LegMaturityDate,
        "Strk": Tag.LegStrikePrice,
        "StrkPx": Tag.LegStrikePrice,
        "PutCall": Tag.LegPutOrCall,
        "Cmult": Tag.LegContractMultiplier,
        "Mult": Tag.LegContractMultiplier,
        "RatioQty": Tag.LegRatioQty,
        "Side": Tag.LegSide,
        "Ccy": Tag.LegCurrency,
        "PxQteCcy": Tag.LegPriceQuoteCurrency,
    },
    "/RptSide": {
        "Side": Tag.Side,
        "Acct": Tag.Account,
        "AcctTyp": Tag.AccountType,
        "SideQty": Tag.SideLastQty,
        "Ccy": Tag.Currency,
    },
    "/RptSide/Pty": {"ID": Tag.PartyID, "R": Tag.PartyRole},
    "/RptSide/Pty/Sub": {"ID": Tag.PartySubID, "Typ": Tag.PartySubIDType},
}


class MalformedXml(ValueError):
    """The XML is damaged or beyond a limit at some line, so nothing after that line can be read."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass
class Element:
    """One FIXML message, which is built up as its XML is parsed. It implements `Message`."""

    line: int
    type: str | None
    size: int = 0
    """The characters in its start tags so far."""
    read: Fields = field(default_factory=list)
    """The FIX fields found so far."""
    quoted: list[str] = field(default_factory=list)
    """Its start tags, which a reject quotes."""

    def add(self, path: str, name: str, attributes: dict[str, str]) -> None:
        """Adds the attributes of the XML element at `path` as FIX fields, unless the message has grown too large."""
        self.quoted.append("".join([f"<{name}", *(f' {key}="{value}"' for key, value in attributes.items()), ">"]))
        self.size += len(self.quoted[-1])
        if self.size > MAX_MESSAGE_BYTES:
            del self.quoted[1:]
            return
        if path == "/TrdLeg":
            self.read.append((Tag.NoLegs, b""))
        for index, (key, tag) in enumerate(_ATTRIBUTES.get(path, {}).items()):
            if key in attributes or not index:
                self.read.append((tag, attributes.get(key, "").encode()))

    def fields(self) -> Fields:
        if self.size > MAX_MESSAGE_BYTES:
            raise ValueError(f"the message has {self.size} characters; the limit is {MAX_MESSAGE_BYTES}")
        return self.read

    def reject(self, reason: RejectReason, detail: str) -> Unreadable:
        return Unreadable(reason=reason, detail=excerpt(detail), input=excerpt("".join(self.quoted)))


def holds_fixml(text: bytes) -> bool:
    """Whether the text holds FIXML. JSON or a FIX message that only quotes some does not count."""
    found = _OPENING.search(text)
    return bool(found and not re.search(rb'\A(?:\xef\xbb\xbf)?[\s\[]*\{\s*"|8=FIX', text[: found.start()]))


def declared_encoding(head: bytes) -> str:
    """Returns the document's encoding, which is UTF-8 unless its XML declaration names a Western code page."""
    found = re.match(rb"""\s*<\?xml[^<>]*encoding=["'](iso-8859-15?|windows-1252)["']""", head, re.IGNORECASE)
    return found[1].decode() if found else "utf-8-sig"


def find_elements(pieces: Iterable[str]) -> Iterator[Element]:
    """Yields the messages of one document, or of several with a log's text between them.

    The text may be cut into `pieces` anywhere. Raises MalformedXml.
    """
    parser = _Parser()
    unparsed = ""
    for piece in pieces:
        complete, bracket, unparsed = (unparsed + piece).rpartition(">")
        yield from parser.feed(_DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), complete + bracket))
        if len(unparsed) > MAX_MESSAGE_BYTES:
            raise MalformedXml(parser.line, f"a tag or a text is longer than {MAX_MESSAGE_BYTES} characters")
    yield from parser.feed(unparsed, is_last=True)


class _Parser:
    """An incremental XML parser that collects messages.

    It wraps all input in a root element of its own. No DOCTYPE can stand there, so there are no entities but XML's
    five.
    """

    def __init__(self) -> None:
        self._expat = expat.ParserCreate()
        self._expat.Parse("<log>")
        self._expat.StartElementHandler, self._expat.EndElementHandler = self._start, self._end
        self._open: list[str] = []
        self._message: Element | None = None
        self._depth = 0
        """The nesting depth of the message that is being read."""
        self._done: list[Element] = []
        self._fed = len("<log>")

    @property
    def line(self) -> int:
        return self._expat.CurrentLineNumber

    def feed(self, text: str, is_last: bool = False) -> list[Element]:
        """Parses more text, and returns the messages that it completes."""
        if is_last and self._open:
            raise MalformedXml(self.line, f"the XML is cut short, inside <{self._open[-1]}>")
        try:
            self._expat.Parse(text + "</log>" * is_last, is_last)
        except expat.ExpatError as error:
            cause = _DOCTYPE if "<!DOCTYPE" in text else f"the XML is damaged: {expat.ErrorString(error.code)}"
            raise MalformedXml(error.lineno, cause) from None
        self._fed += len(text.encode())
        if self._fed - self._expat.CurrentByteIndex > 4 * MAX_MESSAGE_BYTES:  # Expat starts over on each piece of one.
            raise MalformedXml(self.line, f"a comment or a value is longer than {4 * MAX_MESSAGE_BYTES} bytes")
        done = self._done
        self._done = []
        return done

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        parent = self._open[-1] if self._open else ""
        self._open.append(name)
        if len(self._open) > MAX_DEPTH:
            raise MalformedXml(self.line, f"the XML is nested more than {MAX_DEPTH} deep")
        is_other = not self._message and parent in _ENVELOPE and name not in (*_ENVELOPE, "Hdr")
        if is_other or name == "TrdCaptRpt":
            if self._message and self._message.type == TRADE_CAPTURE_REPORT:
                raise MalformedXml(self.line, "a TrdCaptRpt begins inside another")
            self._message, self._depth = Element(self.line, _TYPES.get(name, name[:40])), len(self._open)
        if self._message:
            self._message.add("/".join(["", *self._open[self._depth :]]), name, attributes)

    def _end(self, _: str) -> None:
        if self._message and len(self._open) == self._depth:
            self._done.append(self._message)
            self._message = None
        del self._open[-1:]
