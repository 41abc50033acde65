"""Bytes from outside to events. Whatever the bytes, the result is events or `Unreadable`s, never an exception."""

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
_OF_A_CLOSE = ("prices", "rates")
_FAILURES = (msgspec.DecodeError, ValueError, RecursionError, ArithmeticError)
_templates = lru_cache(maxsize=8)(fix.MessageTemplates)


def decode_record(record: bytes | None, dialect: fix.Dialect = fix.STANDARD) -> list[Event | Unreadable]:
    """The events in one record: a JSON object, an array of them, FIX or FIXML. A bad one does not spoil the rest."""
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
    """The usual case, quickly: every record is one good event in JSON. Otherwise None."""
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
    """Heartbeats and the like are dropped. Any other type may be a trade that goes unmargined, so it is a reject."""
    events: list[Event | Unreadable] = []
    for message in messages:
        if message.type not in _FIX_SESSION_TYPES:
            events += _templates(dialect).read(message).events
        if len(events) > MAX_EVENTS_PER_RECORD:
            detail = f"the record's FIX messages make more events than the limit of {MAX_EVENTS_PER_RECORD}"
            return [_unreadable(RejectReason.TOO_LARGE, detail, record)]
    return events


def _decode_carefully(record: bytes) -> list[Event | Unreadable]:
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
    event: Event
    try:
        event = _event.decode(item)
    except msgspec.ValidationError as error:
        with suppress(*_FAILURES, KeyError, TypeError, AttributeError):
            return cast(Event, msgspec.convert(_mended(_object.decode(item)), Event))
        return _unreadable(RejectReason.INVALID, str(error), item)
    except _FAILURES as error:
        return _malformed(error, item)
    return event


def _mended(fields: dict[str, Any]) -> dict[str, Any]:
    # A sender may have its own use for these two names. That must not leave a trade unmargined.
    for name, longest in (("by", MAX_NAME_LENGTH), ("reason", MAX_REASON_LENGTH)):
        if (note := fields.get(name)) is not None:
            fields[name] = (note if isinstance(note, str) else msgspec.json.encode(note).decode())[:longest]
    if fields["type"] == "close":
        return fields | {
            key: {name: _number(each) for name, each in fields.get(key, {}).items()} for key in _OF_A_CLOSE
        }
    # msgspec reads RFC 3339 only. ISO 8601 also allows 2024-05-05T10:00 and 20240505T100000Z.
    times = ("time", "due") if fields["type"] == "call_action" else ("time",)
    return fields | {name: dt.datetime.fromisoformat(fields[name]) for name in times if fields.get(name)}


def _number(value: object) -> Decimal:
    """One null or "N/A" must not keep a day open. The engine closes that instrument at its mark, and says so."""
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
