"""Decodes bytes from outside into events.

Whatever the bytes, the result is events or `Unreadable`s, never an exception.
"""

import datetime as dt
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any, cast

import msgspec

from riskcore.events import MAX_NAME_LENGTH, MAX_REASON_LENGTH, Event, Unreadable
from riskcore.outputs import MAX_QUOTED_CHARACTERS, RejectReason, excerpt
from streams.inputs import fix

MAX_RECORD_BYTES = 800_000
MAX_EVENTS_PER_RECORD = 10_000

_events = msgspec.json.Decoder(Event | list[Event])
_event = msgspec.json.Decoder(Event)
_array = msgspec.json.Decoder(list[msgspec.Raw])
_object = msgspec.json.Decoder(dict[str, Any], float_hook=Decimal)
_FIX_SESSION_TYPES = ("0", "1", "2", "3", "4", "5", "A")
_CLOSE_QUOTE_FIELDS = ("prices", "rates")
_FAILURES = (msgspec.DecodeError, ValueError, RecursionError, ArithmeticError)
_templates = lru_cache(maxsize=8)(fix.MessageTemplates)


def decode_record(record: bytes | None, dialect: fix.Dialect = fix.STANDARD) -> list[Event | Unreadable]:
    """Returns the events in one record, which holds a JSON object, an array of them, FIX or FIXML.

    A bad event becomes an `Unreadable` and does not spoil the rest.
    """
    if not record:
        return [_unreadable(RejectReason.MALFORMED, "the record is empty", b"")]
    if len(record) > MAX_RECORD_BYTES:
        detail = f"the record has {len(record)} bytes; the limit is {MAX_RECORD_BYTES}"
        return [_unreadable(RejectReason.TOO_LARGE, detail, record)]
    if record.startswith(b"8=FIX") and (trade := _templates(dialect).trade(record)):
        return [trade]
    try:
        decoded: Event | list[Event | Unreadable] = _events.decode(record)
    except _FAILURES:
        if fix.holds_fixml(record):
            return _decode_fixml(record, dialect)
        if fix.holds_message(record):
            return _decode_fix(record, fix.find_messages(record), dialect)
        return _decode_carefully(record.removeprefix(b"\xef\xbb\xbf"))
    if not isinstance(decoded, list):
        return [decoded]
    return decoded if 0 < len(decoded) <= MAX_EVENTS_PER_RECORD else _decode_carefully(record)


def decode_single_events(records: list[Any]) -> list[Event | Unreadable] | None:
    """Decodes records quickly in the usual case that each is one valid JSON event, and otherwise returns None."""
    if all(records) and max(map(len, records), default=0) <= MAX_RECORD_BYTES:
        with suppress(*_FAILURES):
            return list(map(_event.decode, records))
    return None


def _decode_fixml(record: bytes, dialect: fix.Dialect) -> list[Event | Unreadable]:
    try:
        elements = list(fix.find_elements([record.decode(fix.declared_encoding(record))]))
    except UnicodeError as error:
        return [_malformed(error, record)]
    except fix.MalformedXml as error:
        return [_unreadable(RejectReason.MALFORMED, str(error), record)]
    return _decode_fix(record, elements, dialect)


def _decode_fix(record: bytes, messages: Iterable[fix.Message], dialect: fix.Dialect) -> list[Event | Unreadable]:
    """Returns the events of a record's FIX messages.

    Session messages such as heartbeats are dropped. Any other type that is not a trade report is rejected, since it may
    be a trade that would go unmargined.
    """
    events: list[Event | Unreadable] = []
    for message in messages:
        if message.type not in _FIX_SESSION_TYPES:
            events += _templates(dialect).read(message).events
        if len(events) > MAX_EVENTS_PER_RECORD:
            detail = f"the record's FIX messages make more events than the limit of {MAX_EVENTS_PER_RECORD}"
            return [_unreadable(RejectReason.TOO_LARGE, detail, record)]
    return events


def _decode_carefully(record: bytes) -> list[Event | Unreadable]:
    """Decodes a JSON record one item at a time, so that each bad item gets a reject of its own."""
    try:
        record.decode()
        items = _array.decode(record) if record.lstrip().startswith(b"[") else [record]
    except _FAILURES as error:
        return [_malformed(error, record)]
    if not items:
        return [_unreadable(RejectReason.MALFORMED, "the array is empty", record)]
    if len(items) > MAX_EVENTS_PER_RECORD:
        detail = f"the record has {len(items)} events; the limit is {MAX_EVENTS_PER_RECORD}"
        return [_unreadable(RejectReason.TOO_LARGE, detail, record)]
    return [_decode_item(bytes(item)) for item in items]


def _decode_item(item: bytes) -> Event | Unreadable:
    """Decodes one JSON event. If it is invalid as it stands, it is tried again after `_repaired`."""
    event: Event
    try:
        event = _event.decode(item)
    except msgspec.ValidationError as error:
        with suppress(*_FAILURES, KeyError, TypeError, AttributeError):
            return cast(Event, msgspec.convert(_repaired(_object.decode(item)), Event))
        return _unreadable(RejectReason.INVALID, str(error), item)
    except _FAILURES as error:
        return _malformed(error, item)
    return event


def _repaired(fields: dict[str, Any]) -> dict[str, Any]:
    """Returns an event's fields with the faults repaired that are not worth a reject.

    These are an unsuitable `by` or `reason`, a close's price or rate that is no number, and a time in another form of
    ISO 8601.
    """
    # A sender may have its own use for these two names. That must not leave a trade unmargined.
    for name, longest in (("by", MAX_NAME_LENGTH), ("reason", MAX_REASON_LENGTH)):
        if (note := fields.get(name)) is not None:
            fields[name] = (note if isinstance(note, str) else msgspec.json.encode(note).decode())[:longest]
    if fields["type"] == "close":
        return fields | {
            key: {name: _number(value) for name, value in fields.get(key, {}).items()} for key in _CLOSE_QUOTE_FIELDS
        }
    # msgspec reads RFC 3339 only. ISO 8601 also allows 2024-05-05T10:00 and 20240505T100000Z.
    times = ("time", "due") if fields["type"] == "call_action" else ("time",)
    return fields | {name: dt.datetime.fromisoformat(fields[name]) for name in times if fields.get(name)}


def _number(value: object) -> Decimal:
    """Returns a price or rate of a close as a Decimal, or NaN if it is no number.

    One null or "N/A" must not keep a day open. The engine closes that instrument at its mark, and reports that.
    """
    try:
        return msgspec.convert(value, Decimal)
    except _FAILURES:
        return Decimal("NaN")


def _malformed(error: Exception, record: bytes) -> Unreadable:
    if isinstance(error, UnicodeError) or b"\0" in record[:4]:
        detail = "the record is not UTF-8"
    elif isinstance(error, RecursionError):
        detail = "the JSON is nested too deeply"
    else:
        detail = str(error)
    return _unreadable(RejectReason.MALFORMED, detail, record)


def _unreadable(reason: RejectReason, detail: str, record: bytes) -> Unreadable:
    return Unreadable(
        reason=reason, detail=detail[:MAX_QUOTED_CHARACTERS], input=excerpt(record.decode(errors="backslashreplace"))
    )
