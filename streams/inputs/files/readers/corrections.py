"""Rows of a trade table that cancel or amend a trade."""

import datetime as dt
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import asdict, replace

from riskcore.events import Amend, Cancel, Event, Trade, Unreadable
from riskcore.outputs import RejectReason
from streams.errors import InputError
from streams.inputs.files.cells import Row
from streams.inputs.files.inputs import ACTIONS, Note
from streams.inputs.files.readers import rows
from streams.inputs.files.readers.holdings import HoldingsReader
from streams.inputs.files.schema.columns import simplified
from streams.inputs.files.spool import Placed, day_of
from streams.inputs.files.values.records import Records
from streams.inputs.files.values.sides import is_marked_cancelled

# Words that could mean two things are left to the user: C may be cancelled, corrected or cleared.
_WORDS = {
    "new": "new n newt trade add insert active live open ok valid normal original accepted booked confirmed matched "
    "novated cleared settled executed filled partiallyfilled partial fill done complete completed",
    "cancel": "cancel cancelled canceled cancellation tradecancel tradecancellation canceltrade "
    "tradebust canc cxl bust busted void voided delete deleted",
    "amend": "amend amended amendment amnd corrected correction tradecorrect replace modify modified update updated",
}
_USUAL = {"": "new"} | {word: action for action, words in _WORDS.items() for word in words.split()}
_FLAGS = (
    _USUAL
    | dict.fromkeys(("no", "false", "f", "0"), "new")
    | dict.fromkeys(("yes", "y", "true", "t", "x", "1"), "cancel")
)
UNDOING = re.compile("cancel|bust|reject|void|unmatch|revers|declin|pending|storn|annul|anulad|delet|correct|amend")
"""Found in a word that may say that its row is no trade as it stands."""
_UPDATES = _USUAL | {"0": "new", "1": "amend", "2": "cancel"}  # FIX's MDUpdateAction.
_MEANINGS = {"action": _USUAL, "type": _USUAL, "status": _USUAL, "cancelled": _FLAGS, "update": _UPDATES}
FIELDS = (*_MEANINGS, "side")


def says_new(text: str, statuses: Mapping[str, str]) -> bool:
    given = {simplified(word): action for word, action in statuses.items()}
    return (given.get(simplified(text)) or _FLAGS.get(simplified(text))) == "new"


def is_correction(records: Records, row: Row) -> bool:
    said = (meanings.get(simplified(records.text(row, field))) for field, meanings in _MEANINGS.items())
    return any(action in ("cancel", "amend") for action in said)


class _Held(NamedTuple):
    correction: Cancel | Amend
    trade: Trade | None
    """The row read as a trade, if it has all of one."""
    is_state: bool
    """A status says what has become of a trade, so the row may be its only one. An action refers to another row."""
    file: str
    line: int
    has_own_date: bool = False
    """The row names another trade, so its date may be its own and not that trade's."""


class Corrections:
    """Holds such rows back until all trades are read, since what one means depends on whether its trade has a row."""

    def __init__(self, statuses: Mapping[str, str], zone: ZoneInfo, note: Note) -> None:
        self._given = {simplified(word): action for word, action in statuses.items()}
        self._zone, self._note = zone, note
        self._held: list[_Held] = []
        self._skipped = 0
        self._rebooked: Counter[tuple[str, str, str]] = Counter()
        """By file, instrument and id: how often the broker has cancelled it. It books the trade again under that id."""

    def is_ordinary(self, records: Records, row: Row) -> bool:
        """It goes by the `FIELDS` alone."""
        return self._said(records, row).keys() <= {"new"}

    @property
    def renames_trades(self) -> bool:
        return bool(self._rebooked)

    def sift(self, table: HoldingsReader, row: Row, made_up_id: str | None) -> Trade | None:
        """The row's trade, if it is an ordinary one."""
        records = table.records
        said = self._said(records, row)
        if said.keys() <= {"new"}:
            return table.trade(row, self._booking(table, row, made_up_id or rows.trade_id(records, row)))
        if "skip" in said:
            self._skipped += 1
            return None
        field = said.get("cancel") or said["amend"]
        if made_up_id:
            word = records.text(row, field)
            raise InputError(
                f"{records.place(row)}: {field} is {word!r}, but there are no trade ids to say which trade is meant; "
                f'if each trade has one row, pass --status "{word}={"skip" if "cancel" in said else "new"}"'
            )
        self._hold(table, row, cancels="cancel" in said, is_state=field in ("status", "cancelled"))
        return None

    def release(self, trades: Iterable[Trade]) -> list[Placed]:
        """The events of the rows held back, given the trades of all other rows."""
        if self._skipped:
            self._note(f"rows left out by --status: {self._skipped:,}")
        if not self._held:
            return []
        known: dict[tuple[str, str], list[Trade]] = defaultdict(list)
        wanted = {(held.correction.instrument, held.correction.trade_id) for held in self._held}
        wanted |= {(instrument, _again(trade_id, 1)) for _, instrument, trade_id in self._rebooked}
        for trade in trades:
            if (trade.instrument, trade.id) in wanted:
                known[trade.instrument, trade.id].append(trade)
        placed: list[Placed] = []
        alone = 0
        for held in sorted(self._held, key=lambda each: day_of(each.correction, self._zone)):
            instrument, trade_id = held.correction.instrument, held.correction.trade_id
            if not known[instrument, trade_id] and known[instrument, _again(trade_id, 1)]:  # The newest row is first.
                held = held._replace(correction=replace(held.correction, trade_id=_again(trade_id, 1)), trade=None)
            namesakes = known[instrument, held.correction.trade_id]
            original = self._original(held, namesakes)
            if held.has_own_date and not original:
                original = self._original(
                    held._replace(correction=replace(held.correction, trade_date=None)), namesakes
                )
            for event in self._events(held, original):
                placed.append((event, held.file, held.line))
                if isinstance(event, Trade):
                    known[event.instrument, event.id].append(event)
                    alone += original is None
        if alone:
            self._note(f"cancelled or amended rows with no earlier row, each taken as the whole trade: {alone:,}")
        return placed

    def _said(self, records: Records, row: Row) -> dict[str, str]:
        """Each action, with a field that asks for it."""
        said = {self._action(records, row, field): field for field in _MEANINGS if field in records.columns}
        return {"cancel": "side"} | said if is_marked_cancelled(records, row) else said

    def _action(self, records: Records, row: Row, field: str) -> str:
        text = records.text(row, field)
        word = simplified(text)
        if action := self._given.get(word) or _MEANINGS[field].get(word):
            return action
        # Most often a type is about something else, such as a block trade.
        if field == "type" and not UNDOING.search(word):
            return "new"
        raise InputError(
            f'{records.place(row)}: {field} {text!r} is unknown; pass --status "{text}=ACTION" with one of '
            f"{', '.join(ACTIONS)}, or --column {field}= if the column says nothing of cancellations"
        )

    def _booking(self, table: HoldingsReader, row: Row, trade_id: str) -> str:
        if not self._rebooked:
            return trade_id
        return _again(trade_id, self._rebooked[table.records.file, table.instrument(row), trade_id])

    def _hold(self, table: HoldingsReader, row: Row, *, cancels: bool, is_state: bool) -> None:
        records, instrument = table.records, table.instrument(row)
        names_another = records.text(row, "original_id") not in ("", "0")
        named = rows.trade_id(records, row, "original_id" if names_another else "id")
        target, dated = self._booking(table, row, named), records.date(row, "original_date")
        cancel = Cancel(
            time=rows.as_time(records.moment(row)),
            instrument=instrument,
            trade_id=target,
            trade_date=dated or rows.trade_date(records, row),
            side=table.sides.read(row) if records.text(row, "side") and not records.text(row, "buyer") else None,
        )
        if names_another and is_marked_cancelled(records, row):
            self._rebooked[records.file, instrument, named] += 1
        own = rows.trade_id(records, row) if records.text(row, "id") and not cancels else target
        trade = None
        if own != target:  # The next correction will name the new id, so the trade must be booked under it.
            trade = table.trade(row, own)
        else:
            with suppress(ValueError):
                trade = table.trade(row, own)
        if trade and trade.side and "side" not in records.columns and not cancels:
            cancel = replace(cancel, side=trade.side)
        correction: Cancel | Amend = cancel
        if not cancels and own == target:
            quantity, price = records.optional_number(row, "quantity"), records.optional_number(row, "price")
            correction = Amend(**asdict(cancel), quantity=trade.quantity if trade else quantity, price=price)
        self._held.append(_Held(correction, trade, is_state, records.file, row[0], names_another and not dated))

    def _original(self, held: _Held, namesakes: list[Trade]) -> Trade | None:
        """The latest trade that the row can mean. Ids may start again each day."""
        correction, day = held.correction, day_of(held.correction, self._zone)

        def is_meant(trade: Trade) -> bool:
            if correction.side and trade.side not in (None, correction.side):
                return False
            traded = self._day(trade)
            if correction.trade_date or traded >= day:
                return traded == (correction.trade_date or day)
            return not (held.is_state and held.trade) or _parties(held.trade) == _parties(trade)

        return max(filter(is_meant, namesakes), key=self._day, default=None)

    def _events(self, held: _Held, original: Trade | None) -> Iterator[Event | Unreadable]:
        correction, trade = held.correction, held.trade
        if original:
            correction = replace(correction, trade_date=self._day(original))
        if trade and trade.id != correction.trade_id:
            yield from (correction, replace(trade, trade_date=correction.trade_date))
        elif trade and not original and held.is_state:
            # The correction goes first, so that a cancelled trade never counts, even for an instant.
            yield from (replace(correction, trade_date=self._day(trade)), trade)
        elif trade and original and isinstance(correction, Amend) and _moves(original, trade):
            detail = "an amendment changes only quantity and price; cancel the trade, and book it under a new id"
            yield Unreadable(reason=RejectReason.INVALID, detail=detail, input=f"{trade.instrument},{trade.id}")
        else:
            yield correction

    def _day(self, trade: Trade) -> dt.date:
        return day_of(trade, self._zone)


def _again(trade_id: str, cancels: int) -> str:
    return f"{trade_id}/{cancels + 1}" if cancels else trade_id


def _parties(trade: Trade) -> set[tuple[str | None, str, str | None]]:
    legs = (
        ("buy", trade.buyer, trade.buyer_account),
        ("sell", trade.seller, trade.seller_account),
        (trade.side, trade.member, trade.account),
    )
    return {(side, member, account) for side, member, account in legs if member}


def _moves(original: Trade, amended: Trade) -> bool:
    """Whether more has changed than an amendment can carry."""
    same_parties = _parties(amended) <= _parties(original) or _parties(original) <= _parties(amended)
    return not same_parties or amended.settlement_date not in (None, original.settlement_date)
