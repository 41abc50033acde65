"""Reads the rows of a trade table that cancel or amend a trade."""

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
"""Matches part of a word that may mean that its row is not a trade as it stands."""
_UPDATES = _USUAL | {"0": "new", "1": "amend", "2": "cancel"}  # FIX's MDUpdateAction.
_MEANINGS = {"action": _USUAL, "type": _USUAL, "status": _USUAL, "cancelled": _FLAGS, "update": _UPDATES}
FIELDS = (*_MEANINGS, "side")


def says_new(text: str, statuses: Mapping[str, str]) -> bool:
    """Whether a status word marks an ordinary trade, by the user's `statuses` or else by its usual meaning."""
    given = {simplified(word): action for word, action in statuses.items()}
    return (given.get(simplified(text)) or _FLAGS.get(simplified(text))) == "new"


def is_correction(records: Records, row: Row) -> bool:
    """Whether one of the row's status fields has a usual word for a cancel or an amendment."""
    actions = (meanings.get(simplified(records.text(row, field))) for field, meanings in _MEANINGS.items())
    return any(action in ("cancel", "amend") for action in actions)


class _Held(NamedTuple):
    """A row that cancels or amends, kept until all trades have been read."""

    correction: Cancel | Amend
    trade: Trade | None
    """The row read as a trade, if it has all the fields of one."""
    is_state: bool
    """Whether the row gives a status and not an action.

    A status says what has become of a trade, so the row may be its only one. An action refers to another row.
    """
    file: str
    line: int
    has_own_date: bool = False
    """Whether the row names another trade but not that trade's date, so that its date may be only its own."""


class Corrections:
    """Separates rows that cancel or amend from ordinary trades, and holds them back until all trades are read.

    What such a row means depends on whether its trade has a row too.
    """

    def __init__(self, statuses: Mapping[str, str], zone: ZoneInfo, note: Note) -> None:
        self._given = {simplified(word): action for word, action in statuses.items()}
        self._zone = zone
        self._note = note
        self._held: list[_Held] = []
        self._skipped = 0
        self._rebooked: Counter[tuple[str, str, str]] = Counter()
        """How often the broker has cancelled a trade, by file, instrument and id.

        The broker books the trade again under the same id.
        """

    def is_ordinary(self, records: Records, row: Row) -> bool:
        """Whether the row is a new trade. The answer depends only on its `FIELDS`."""
        return self._actions(records, row).keys() <= {"new"}

    @property
    def renames_trades(self) -> bool:
        """Whether a trade may need a suffix on its id, because the broker has cancelled one and may book it again."""
        return bool(self._rebooked)

    def sift(self, table: HoldingsReader, row: Row, made_up_id: str | None) -> Trade | None:
        """Returns the row's trade if it is an ordinary one.

        Otherwise it holds the row back or skips it, and returns None.
        """
        records = table.records
        actions = self._actions(records, row)
        if actions.keys() <= {"new"}:
            return table.trade(row, self._booking_id(table, row, made_up_id or rows.trade_id(records, row)))
        if "skip" in actions:
            self._skipped += 1
            return None
        field = actions.get("cancel") or actions["amend"]
        if made_up_id:
            word = records.text(row, field)
            raise InputError(
                f"{records.place(row)}: {field} is {word!r}, but there are no trade ids to say which trade is meant; "
                f'if each trade has one row, pass --status "{word}={"skip" if "cancel" in actions else "new"}"'
            )
        self._hold(table, row, cancels="cancel" in actions, is_state=field in ("status", "cancelled"))
        return None

    def release(self, trades: Iterable[Trade]) -> list[Placed]:
        """Returns the events of the rows held back, given the trades of all other rows."""
        if self._skipped:
            self._note(f"rows left out by --status: {self._skipped:,}")
        if not self._held:
            return []
        known: dict[tuple[str, str], list[Trade]] = defaultdict(list)
        wanted = {(held.correction.instrument, held.correction.trade_id) for held in self._held}
        wanted |= {(instrument, _rebooked_id(trade_id, 1)) for _, instrument, trade_id in self._rebooked}
        for trade in trades:
            if (trade.instrument, trade.id) in wanted:
                known[trade.instrument, trade.id].append(trade)
        placed: list[Placed] = []
        alone = 0
        for held in sorted(self._held, key=lambda held_row: day_of(held_row.correction, self._zone)):
            instrument = held.correction.instrument
            trade_id = held.correction.trade_id
            # In a file with its newest row first, the cancel is read before its trade, so that trade got the suffix.
            if not known[instrument, trade_id] and known[instrument, _rebooked_id(trade_id, 1)]:
                held = held._replace(
                    correction=replace(held.correction, trade_id=_rebooked_id(trade_id, 1)), trade=None
                )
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

    def _actions(self, records: Records, row: Row) -> dict[str, str]:
        """Returns each action that the row asks for, with a field that asks for it."""
        actions = {self._action(records, row, field): field for field in _MEANINGS if field in records.columns}
        return {"cancel": "side"} | actions if is_marked_cancelled(records, row) else actions

    def _action(self, records: Records, row: Row, field: str) -> str:
        """Returns which of `ACTIONS` one field asks for. An unknown word stops the run."""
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

    def _booking_id(self, table: HoldingsReader, row: Row, trade_id: str) -> str:
        """Returns the id to book a trade under, which has a suffix if the broker has cancelled that id before."""
        if not self._rebooked:
            return trade_id
        return _rebooked_id(trade_id, self._rebooked[table.records.file, table.instrument(row), trade_id])

    def _hold(self, table: HoldingsReader, row: Row, *, cancels: bool, is_state: bool) -> None:
        """Reads a row as a cancel or an amendment, and keeps it for `release`."""
        records = table.records
        instrument = table.instrument(row)
        names_another = records.text(row, "original_id") not in ("", "0")
        named = rows.trade_id(records, row, "original_id" if names_another else "id")
        target = self._booking_id(table, row, named)
        dated = records.date(row, "original_date")
        cancel = Cancel(
            time=rows.as_time(records.moment(row)),
            instrument=instrument,
            trade_id=target,
            trade_date=dated or rows.trade_date(records, row),
            side=table.sides.read(row) if records.text(row, "side") and not records.text(row, "buyer") else None,
        )
        if names_another and is_marked_cancelled(records, row):
            self._rebooked[records.file, instrument, named] += 1
        own_id = rows.trade_id(records, row) if records.text(row, "id") and not cancels else target
        trade = None
        if own_id != target:  # The next correction will name the new id, so the trade must be booked under it.
            trade = table.trade(row, own_id)
        else:
            with suppress(ValueError):
                trade = table.trade(row, own_id)
        if trade and trade.side and "side" not in records.columns and not cancels:
            cancel = replace(cancel, side=trade.side)
        correction: Cancel | Amend = cancel
        if not cancels and own_id == target:
            quantity = records.optional_number(row, "quantity")
            price = records.optional_number(row, "price")
            correction = Amend(**asdict(cancel), quantity=trade.quantity if trade else quantity, price=price)
        self._held.append(_Held(correction, trade, is_state, records.file, row[0], names_another and not dated))

    def _original(self, held: _Held, namesakes: list[Trade]) -> Trade | None:
        """Returns the latest of the trades with this id that the row can mean, or None.

        Ids may start again each day.
        """
        correction = held.correction
        day = day_of(held.correction, self._zone)

        def is_meant(trade: Trade) -> bool:
            if correction.side and trade.side not in (None, correction.side):
                return False
            traded = self._day(trade)
            if correction.trade_date or traded >= day:
                return traded == (correction.trade_date or day)
            return not (held.is_state and held.trade) or _parties(held.trade) == _parties(trade)

        return max(filter(is_meant, namesakes), key=self._day, default=None)

    def _events(self, held: _Held, original: Trade | None) -> Iterator[Event | Unreadable]:
        """Yields the events of a held row, given the trade that it corrects if one was found."""
        correction = held.correction
        trade = held.trade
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


def _rebooked_id(trade_id: str, cancels: int) -> str:
    """Returns the id of a trade that is booked again after so many cancels: ID, then ID/2, ID/3 and so on."""
    return f"{trade_id}/{cancels + 1}" if cancels else trade_id


def _parties(trade: Trade) -> set[tuple[str | None, str, str | None]]:
    """Returns the side, member and account of each party to the trade."""
    legs = (
        ("buy", trade.buyer, trade.buyer_account),
        ("sell", trade.seller, trade.seller_account),
        (trade.side, trade.member, trade.account),
    )
    return {(side, member, account) for side, member, account in legs if member}


def _moves(original: Trade, amended: Trade) -> bool:
    """Whether the parties or the settlement date have changed, which an amendment cannot carry."""
    same_parties = _parties(amended) <= _parties(original) or _parties(original) <= _parties(amended)
    return not same_parties or amended.settlement_date not in (None, original.settlement_date)
