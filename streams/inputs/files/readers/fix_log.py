"""Reads a FIX engine's log, or a file of FIXML, as events."""

import codecs
from collections import Counter
from collections.abc import Iterator
from functools import partial

from riskcore.events import Event, Trade, Unreadable
from riskcore.outputs import RejectReason
from streams.errors import InputError
from streams.inputs import fix
from streams.inputs.files.formats.text import Text, wide_encoding
from streams.inputs.files.readers.listings import Listings
from streams.inputs.files.readers.terms import Terms
from streams.inputs.files.schema.columns import list_first
from streams.inputs.files.sources import Source, is_zip

_SAMPLE_BYTES = 65_536


def is_fix_log(source: Source) -> bool:
    """Whether the start of the file holds FIX or FIXML."""
    head = _head(source)
    return not (head.startswith(b"PAR1") or is_zip(head)) and (fix.holds_message(head) or fix.holds_fixml(head))


class FixLog:
    """Reads one file of FIX or FIXML.

    It records the contracts in `listings`, and their currencies and multipliers in `terms`.
    """

    def __init__(self, source: Source, dialect: fix.Dialect, listings: Listings, terms: Terms) -> None:
        self._source = source
        self._dialect = dialect
        self._listings = listings
        self._terms = terms
        self.format = "FIXML" if fix.holds_fixml(_head(source)) else "FIX"
        self._skipped: Counter[str] = Counter()
        self._templates = fix.MessageTemplates(dialect)
        self.has_account_parties = False

    def describe(self) -> str:
        """Returns a line for the user on how the file was read and what was skipped. Call it after `events`."""
        counts = list_first([f"{count:,} {what}" for what, count in self._skipped.most_common()], 12)
        return f"member = party role {self._dialect.party_role}; lines skipped: {counts or 'none'}"

    def events(self) -> Iterator[tuple[int, Event | Unreadable]]:
        """Yields each event or reject with its line."""
        legs: dict[tuple[object, ...], int] = {}
        for line, report in self._reports():
            place = f"{self._source.name} line {line}"
            self.has_account_parties |= report.has_account_parties
            for instrument, multiplier in report.multipliers.items():
                self._terms.sized(
                    instrument, multiplier, place, f"--fix-ignore-tag {614 if report.is_strategy else 231}"
                )
            for event in report.events:
                if isinstance(event, Trade) and event.currency:
                    self._terms.priced_in(event.instrument, event.currency, place)
                if isinstance(event, Trade) and report.is_strategy:
                    legs |= dict.fromkeys(_fills(event), line)
                yield line, event
        if legs and self._dialect.legs_from == "auto":
            self._check_legs_count_once(legs)

    def _check_legs_count_once(self, legs: dict[tuple[object, ...], int]) -> None:
        """Reads the file again, and raises InputError if a strategy's leg also has a report of its own."""
        for line, report in self._reports():
            for event in () if report.is_strategy else report.events:
                for fill in legs.keys() & (_fills(event) if isinstance(event, Trade) else ()):
                    raise InputError(
                        f"{self._source.name} line {line}: the report repeats a leg of the strategy on line "
                        f"{legs[fill]}, which would count twice; pass --fix-legs-from reports if each leg has a "
                        "report of its own, or --fix-legs-from strategy if this is another trade"
                    )

    def _reports(self) -> Iterator[tuple[int, fix.TradeReport]]:
        """Yields each trade report with its line, and counts the messages that are skipped."""
        self._skipped.clear()
        for line, message in self._elements() if self.format == "FIXML" else self._tag_values():
            if isinstance(message, Unreadable):
                yield line, fix.TradeReport([message])
            elif message.type in (fix.TRADE_CAPTURE_REPORT, None):
                place = f"{self._source.name} line {line}"
                report = self._templates.read(message, partial(self._listings.held, place=place))
                if not report.events:
                    self._skipped["by --fix-legs-from"] += 1
                yield line, report
            else:
                self._skipped[f"of type {message.type}"] += 1

    def _tag_values(self) -> Iterator[tuple[int, fix.Message | Unreadable]]:
        # Latin-1 gives each byte back as it was, which the checksum needs.
        wide = wide_encoding(self._source.head(1024))
        for number, text in enumerate(Text(self._source, wide or "latin-1").lines(), 1):
            line = text.encode("utf-8" if wide else "latin-1")
            if messages := list(fix.find_messages(line)):
                yield from ((number, message) for message in messages)
            elif b"35=AE" in line:
                yield number, fix.TagValue(line).reject(RejectReason.MALFORMED, "the report has no BeginString (8)")
            elif line.strip():
                self._skipped["with no message"] += 1

    def _elements(self) -> Iterator[tuple[int, fix.Message]]:
        head = self._source.head(1024)
        try:
            pieces = Text(self._source, wide_encoding(head) or fix.declared_encoding(head)).pieces(_SAMPLE_BYTES)
            yield from ((element.line, element) for element in fix.find_elements(pieces))
        except fix.MalformedXml as error:
            raise InputError(f"{self._source.name} {error}") from None


def _head(source: Source) -> bytes:
    """Returns the start of the file, converted to UTF-8 if it is in UTF-16 or UTF-32."""
    head = source.head(_SAMPLE_BYTES)
    return codecs.decode(head, encoding, "ignore").encode() if (encoding := wide_encoding(head)) else head


def _fills(trade: Trade) -> list[tuple[object, ...]]:
    """Returns a key for each side of the trade, which a leg shares with its own report whatever their ids."""
    sides = (("buy", trade.buyer), ("sell", trade.seller), (trade.side, trade.member))
    terms = trade.instrument, trade.time.replace(microsecond=0), trade.quantity, trade.price
    return [(*terms, side, member) for side, member in sides if member]
