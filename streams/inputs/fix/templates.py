"""A fast path through `read_report`, for new trades that differ from an earlier one only in ids, parties and amounts.

It has no rules of its own. It gives `read_report` a copy of the message with a marker in each of those fields, and sees
where the markers come out. The result is a message template, which is filled in with the values of each later message
that is the same in all else.
"""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from operator import itemgetter
from typing import NamedTuple

from simplefix.data import RAW_DATA

from riskcore.events import Trade, Unreadable
from riskcore.outputs import RejectReason
from streams.inputs.contracts import ContractDescription
from streams.inputs.fix.dialect import Dialect
from streams.inputs.fix.fields import Fields, Tag
from streams.inputs.fix.messages import TRADE_CAPTURE_REPORT, Message, TagValue
from streams.inputs.fix.reports import TradeReport, read_report

_MAX_SEQUENCES = 16
_MAX_TEMPLATES = 20_000
_MAX_FIELDS = 200
_SIGHTINGS_TO_COMPILE = 3
_IDS = (Tag.ExecID, Tag.TradeReportID, Tag.TradeReportRefID, Tag.TrdMatchID, Tag.TradeID, Tag.SecondaryTradeID)
_NAMES = (*_IDS, Tag.OrigTradeID, Tag.PartyID, Tag.Account)
_NAME = r"[!-~](?:[ -~]{0,100}[!-~])?"
_NUMBER = r"\d{1,15}(?:\.\d{1,15})?"
_ANY = r"[^\x01]+"
_AMOUNTS = {  # Each with its pattern and its marker.
    Tag.LastQty: (_NUMBER, "7.0001"),
    Tag.LastPx: (_NUMBER, "11.0001"),
    Tag.TransactTime: (r"\d{8}-\d\d:\d\d:\d\d(?:\.\d{1,12})?", "20010203-04:05:06"),
}
_AMOUNT_MARKERS = Decimal("7.0001"), Decimal("11.0001"), dt.datetime(2001, 2, 3, 4, 5, 6, tzinfo=dt.UTC)
_NAME_FIELDS = ("id", "buyer", "seller", "member", "buyer_account", "seller_account", "account")
_KNOWN = frozenset([*Tag, 35])
_RAW_DATA_TAGS = frozenset(tag for pair in RAW_DATA for tag in pair)
"""The tags of raw data and of its length. Such data may hold a separator, so no pattern can split it."""

Name = Callable[[ContractDescription], str] | None


class _Template(NamedTuple):
    """What all messages with the same tags and the same fixed values have in common."""

    report: TradeReport
    """What `read_report` made of the message with markers."""
    names: Callable[[tuple[str | None, ...]], tuple[str, ...]]
    """Picks the trade's `_NAME_FIELDS` from a tuple of a message's values followed by `constants`."""
    constants: tuple[str | None, ...]
    """The `_NAME_FIELDS` of the marked trade. Those that are not markers are the same for every message."""


@dataclass(frozen=True)
class _MarkedMessage:
    """A `Message` with markers in place of its ids, parties and amounts."""

    marked: Fields
    type: str = TRADE_CAPTURE_REPORT

    def fields(self) -> Fields:
        return self.marked

    def reject(self, reason: RejectReason, detail: str) -> Unreadable:
        return Unreadable(reason=reason, detail=detail, input="")


class _TagSequence:
    """The pattern and templates for messages that have the same tags in the same order.

    Such a message must have a BodyLength and a CheckSum.
    """

    def __init__(self, tags: tuple[int, ...], dialect: Dialect) -> None:
        self._dialect = dialect
        self._tags: list[int] = []
        parts = []
        fixed = []
        for tag in tags:
            pattern = _NAME if tag in _NAMES or (tag == dialect.id_tag and tag not in _KNOWN) else None
            pattern = _AMOUNTS[Tag(tag)][0] if tag in _AMOUNTS else pattern
            if pattern or tag in _KNOWN:
                fixed += [] if pattern else [len(self._tags) + 1]
                self._tags.append(tag)
            parts.append(f"{tag}=({pattern or _ANY})" if pattern or tag in _KNOWN else f"{tag}={_ANY}")
        framed = (r"8=FIX[\w.]{1,12}", r"9=(\d{1,4})", *parts, r"10=(\d{3})\x01?\r?\n?")
        self.match = re.compile("\x01".join(framed), re.ASCII).fullmatch
        self._fixed = set(fixed)
        self._key = itemgetter(*fixed)
        self._amounts = itemgetter(*(self._tags.index(tag) + 1 for tag in _AMOUNTS))
        self._templates: dict[object, _Template | None] = {}

    def fill(self, found: re.Match[str], content: bytes, name: Name) -> tuple[TradeReport, Trade] | None:
        """Returns the template's report and the trade of a matched message, or None if `read_report` must read it."""
        values = found.groups()
        end = found.start(len(self._tags) + 2) - len("10=")
        if int(values[0]) != end - found.end(1) - 1 or int(values[-1]) != sum(content[:end]) % 256:
            return None
        if (key := self._key(values)) not in self._templates:
            if len(self._templates) >= _MAX_TEMPLATES:
                self._templates.clear()
            self._templates[key] = self._make_template(values, name)
        if not (template := self._templates[key]):
            return None
        marked_trade = template.report.events[0]
        quantity, price, time = self._amounts(values)
        assert isinstance(marked_trade, Trade)
        trade_id, buyer, seller, member, buyer_account, seller_account, account = template.names(
            values + template.constants
        )
        try:
            return template.report, Trade(
                id=trade_id,
                time=dt.datetime.fromisoformat(f"{time}Z"),
                instrument=marked_trade.instrument,
                quantity=Decimal(quantity),
                price=Decimal(price),
                buyer=buyer,
                seller=seller,
                member=member,
                side=marked_trade.side,
                buyer_account=buyer_account,
                seller_account=seller_account,
                account=account,
                currency=marked_trade.currency,
                trade_date=marked_trade.trade_date,
                settlement_date=marked_trade.settlement_date,
            )
        except ValueError:
            return None

    def _make_template(self, values: tuple[str, ...], name: Name) -> _Template | None:
        """Makes the template for messages with these fixed values, or returns None if they are not plain new trades."""
        marked = [
            (tag, values[at] if at in self._fixed else _AMOUNTS[Tag(tag)][1] if tag in _AMOUNTS else f"@{at}")
            for at, tag in enumerate(self._tags, 1)
        ]
        # With these, what becomes of a report depends on its amounts.
        needs_amounts = any(tag == Tag.SideLastQty or (tag == Tag.QtyType and value != "1") for tag, value in marked)
        needs_amounts |= self._dialect.id_tag in _AMOUNTS
        if needs_amounts or (35, TRADE_CAPTURE_REPORT) not in marked or any("@" in values[at] for at in self._fixed):
            return None
        report = read_report(
            _MarkedMessage([(tag, value.encode("latin-1")) for tag, value in marked]), self._dialect, name
        )
        if len(report.events) != 1 or report.is_strategy or not isinstance(trade := report.events[0], Trade):
            return None
        if (trade.quantity, trade.price, trade.time) != _AMOUNT_MARKERS:
            return None
        constants = tuple(getattr(trade, field) for field in _NAME_FIELDS)
        indexes = (
            int(constant[1:]) if constant and constant[0] == "@" else len(values) + at
            for at, constant in enumerate(constants)
        )
        return _Template(report, itemgetter(*indexes), constants)


class MessageTemplates:
    """Reads messages as `read_report` does, but through a template once their sequence of tags has recurred.

    Templates remember instruments, so `name` must always give one contract the same name.
    """

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._sequences: dict[tuple[int, ...], _TagSequence] = {}
        self._sightings: Counter[tuple[int, ...]] = Counter()

    def trade(self, content: bytes) -> Trade | None:
        """Returns the trade if `content` is one whole message that fits a template, and otherwise None."""
        filled = self._fill_template(content, None)
        return filled and filled[1]

    def read(self, message: Message, name: Name = None) -> TradeReport:
        """Returns the message's report, from a template if one fits and otherwise from `read_report`."""
        if isinstance(message, TagValue) and (filled := self._fill_template(message.content, name)):
            return filled[0]._replace(events=[filled[1]])
        report = read_report(message, self._dialect, name)
        if isinstance(message, TagValue) and [type(event) for event in report.events] == [Trade]:
            self._note_sequence(tuple(int(tag) for tag in re.findall(rb"\x01(\d{1,9})=", message.content)))
        return report

    def _fill_template(self, content: bytes, name: Name) -> tuple[TradeReport, Trade] | None:
        """Fills in the template that fits the message, or returns None if none does."""
        text = content.decode("latin-1")
        for sequence in self._sequences.values():
            if found := sequence.match(text):
                return sequence.fill(found, content, name)
        return None

    def _note_sequence(self, tags: tuple[int, ...]) -> None:
        """Counts a sighting of this sequence of tags, and compiles a pattern for it once it has recurred."""
        body = tags[1:-1]
        is_plain = tags[:1] + tags[-1:] == (9, 10) and len(body) <= _MAX_FIELDS and _RAW_DATA_TAGS.isdisjoint(body)
        if not is_plain or {8, 9, 10} & set(body) or any(body.count(tag) != 1 for tag in (35, *_AMOUNTS)):
            return
        if len(self._sightings) > _MAX_TEMPLATES:
            self._sightings.clear()
        self._sightings[body] += 1
        if body not in self._sequences and self._sightings[body] >= _SIGHTINGS_TO_COMPILE:
            if len(self._sequences) == _MAX_SEQUENCES:
                # Compiling one costs as much as reading many messages, so one that has gone must earn its place again.
                del self._sequences[oldest := next(iter(self._sequences))]
                self._sightings[oldest] = -100
            self._sequences[body] = _TagSequence(body, self._dialect)
