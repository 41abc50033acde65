"""A short cut through `read_report`, for new trades that differ from an earlier one only in ids, parties and amounts.

It has no rules of its own. It gives `read_report` a copy of the message with a marker in each of those fields, and sees
where the markers come out. Later messages that are the same in all else are poured into that mould.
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

_MOST_SHAPES, _MOST_TEMPLATES, _MOST_FIELDS = 16, 20_000, 200
_SIGHTINGS_FOR_A_SHAPE = 3
_IDS = (Tag.ExecID, Tag.TradeReportID, Tag.TradeReportRefID, Tag.TrdMatchID, Tag.TradeID, Tag.SecondaryTradeID)
_NAMES = (*_IDS, Tag.OrigTradeID, Tag.PartyID, Tag.Account)
_NAME, _NUMBER = r"[!-~](?:[ -~]{0,100}[!-~])?", r"\d{1,15}(?:\.\d{1,15})?"
_ANY = r"[^\x01]+"
_AMOUNTS = {  # Each with its pattern and its marker.
    Tag.LastQty: (_NUMBER, "7.0001"),
    Tag.LastPx: (_NUMBER, "11.0001"),
    Tag.TransactTime: (r"\d{8}-\d\d:\d\d:\d\d(?:\.\d{1,12})?", "20010203-04:05:06"),
}
_MARKED = Decimal("7.0001"), Decimal("11.0001"), dt.datetime(2001, 2, 3, 4, 5, 6, tzinfo=dt.UTC)
_POURED = ("id", "buyer", "seller", "member", "buyer_account", "seller_account", "account")
_KNOWN = frozenset([*Tag, 35])
_COUNTED = frozenset(tag for pair in RAW_DATA for tag in pair)
"""Such a value may hold a separator."""

Name = Callable[[ContractDescription], str] | None


class _Template(NamedTuple):
    report: TradeReport
    names: Callable[[tuple[str | None, ...]], tuple[str, ...]]
    """Picks `_POURED` from a message's values, followed by `constants`."""
    constants: tuple[str | None, ...]


@dataclass(frozen=True)
class _Marked:
    marked: Fields
    type: str = TRADE_CAPTURE_REPORT

    def fields(self) -> Fields:
        return self.marked

    def reject(self, reason: RejectReason, detail: str) -> Unreadable:
        return Unreadable(reason=reason, detail=detail, input="")


class _TagSequence:
    """The messages that have these tags in this order, with a BodyLength and a CheckSum."""

    def __init__(self, tags: tuple[int, ...], dialect: Dialect) -> None:
        self._dialect = dialect
        self._tags: list[int] = []
        parts, fixed = [], []
        for tag in tags:
            own = _NAME if tag in _NAMES or (tag == dialect.id_tag and tag not in _KNOWN) else None
            own = _AMOUNTS[Tag(tag)][0] if tag in _AMOUNTS else own
            if own or tag in _KNOWN:
                fixed += [] if own else [len(self._tags) + 1]
                self._tags.append(tag)
            parts.append(f"{tag}=({own or _ANY})" if own or tag in _KNOWN else f"{tag}={_ANY}")
        framed = (r"8=FIX[\w.]{1,12}", r"9=(\d{1,4})", *parts, r"10=(\d{3})\x01?\r?\n?")
        self.match = re.compile("\x01".join(framed), re.ASCII).fullmatch
        self._fixed, self._key = set(fixed), itemgetter(*fixed)
        self._amounts = itemgetter(*(self._tags.index(tag) + 1 for tag in _AMOUNTS))
        self._templates: dict[object, _Template | None] = {}

    def pour(self, found: re.Match[str], content: bytes, name: Name) -> tuple[TradeReport, Trade] | None:
        values, end = found.groups(), found.start(len(self._tags) + 2) - len("10=")
        if int(values[0]) != end - found.end(1) - 1 or int(values[-1]) != sum(content[:end]) % 256:
            return None
        if (key := self._key(values)) not in self._templates:
            if len(self._templates) >= _MOST_TEMPLATES:
                self._templates.clear()
            self._templates[key] = self._make_template(values, name)
        if not (template := self._templates[key]):
            return None
        like, (quantity, price, time) = template.report.events[0], self._amounts(values)
        assert isinstance(like, Trade)
        trade_id, buyer, seller, member, buyer_account, seller_account, account = template.names(
            values + template.constants
        )
        try:
            return template.report, Trade(
                id=trade_id,
                time=dt.datetime.fromisoformat(f"{time}Z"),
                instrument=like.instrument,
                quantity=Decimal(quantity),
                price=Decimal(price),
                buyer=buyer,
                seller=seller,
                member=member,
                side=like.side,
                buyer_account=buyer_account,
                seller_account=seller_account,
                account=account,
                currency=like.currency,
                trade_date=like.trade_date,
                settlement_date=like.settlement_date,
            )
        except ValueError:
            return None

    def _make_template(self, values: tuple[str, ...], name: Name) -> _Template | None:
        marked = [
            (tag, values[at] if at in self._fixed else _AMOUNTS[Tag(tag)][1] if tag in _AMOUNTS else f"@{at}")
            for at, tag in enumerate(self._tags, 1)
        ]
        # With these, what becomes of a report depends on its amounts.
        has_sums = any(tag == Tag.SideLastQty or (tag == Tag.QtyType and value != "1") for tag, value in marked)
        has_sums |= self._dialect.id_tag in _AMOUNTS
        if has_sums or (35, TRADE_CAPTURE_REPORT) not in marked or any("@" in values[at] for at in self._fixed):
            return None
        report = read_report(_Marked([(tag, value.encode("latin-1")) for tag, value in marked]), self._dialect, name)
        if len(report.events) != 1 or report.is_strategy or not isinstance(trade := report.events[0], Trade):
            return None
        if (trade.quantity, trade.price, trade.time) != _MARKED:
            return None
        constants = tuple(getattr(trade, field) for field in _POURED)
        places = (int(each[1:]) if each and each[0] == "@" else len(values) + at for at, each in enumerate(constants))
        return _Template(report, itemgetter(*places), constants)


class MessageTemplates:
    """Gives what `read_report` gives. `name` must always give one contract the same name."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect = dialect
        self._shapes: dict[tuple[int, ...], _TagSequence] = {}
        self._sightings: Counter[tuple[int, ...]] = Counter()

    def trade(self, content: bytes) -> Trade | None:
        """If it is one whole message that has a mould."""
        poured = self._pour(content, None)
        return poured and poured[1]

    def read(self, message: Message, name: Name = None) -> TradeReport:
        if isinstance(message, TagValue) and (poured := self._pour(message.content, name)):
            return poured[0]._replace(events=[poured[1]])
        report = read_report(message, self._dialect, name)
        if isinstance(message, TagValue) and [type(each) for each in report.events] == [Trade]:
            self._note_shape(tuple(int(tag) for tag in re.findall(rb"\x01(\d{1,9})=", message.content)))
        return report

    def _pour(self, content: bytes, name: Name) -> tuple[TradeReport, Trade] | None:
        text = content.decode("latin-1")
        for shape in self._shapes.values():
            if found := shape.match(text):
                return shape.pour(found, content, name)
        return None

    def _note_shape(self, tags: tuple[int, ...]) -> None:
        body = tags[1:-1]
        is_plain = tags[:1] + tags[-1:] == (9, 10) and len(body) <= _MOST_FIELDS and _COUNTED.isdisjoint(body)
        if not is_plain or {8, 9, 10} & set(body) or any(body.count(tag) != 1 for tag in (35, *_AMOUNTS)):
            return
        if len(self._sightings) > _MOST_TEMPLATES:
            self._sightings.clear()
        self._sightings[body] += 1
        if body not in self._shapes and self._sightings[body] >= _SIGHTINGS_FOR_A_SHAPE:
            if len(self._shapes) == _MOST_SHAPES:
                # Compiling one costs as much as reading many messages, so one that has gone must earn its place again.
                del self._shapes[oldest := next(iter(self._shapes))]
                self._sightings[oldest] = -100
            self._shapes[body] = _TagSequence(body, self._dialect)
