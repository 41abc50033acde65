"""Finds FIX messages among other bytes, and checks that each is whole."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import simplefix

from riskcore.events import Unreadable
from riskcore.outputs import RejectReason, excerpt
from streams.inputs.fix.fields import Fields

TRADE_CAPTURE_REPORT = "AE"
MAX_MESSAGE_BYTES = 65_536

_SOH = b"\x01"
_START = re.compile(rb"8=FIX[\w.]{1,12}([\x01|])(?:9=(\d{1,9})\1)?")
_REST_OF_A_TAG = re.compile(rb"[\x01|]\d+\Z")
_TYPE = re.compile(rb"\x0135=(\w{1,4})\x01")
_BODY_LENGTH = re.compile(rb"8=[^\x01]*\x019=([^\x01]*)\x01")
_CHECKSUM = re.compile(rb"(?<=\x01)10=(\d{0,9})")


class Message(Protocol):
    """A message in either FIX or FIXML."""

    @property
    def type(self) -> str | None:
        """The message's MsgType (35), or None if it has none."""

    def fields(self) -> Fields:
        """Returns the tags and values, in order. Raises ValueError if the message is damaged."""

    def reject(self, reason: RejectReason, detail: str) -> Unreadable: ...


@dataclass(frozen=True)
class TagValue:
    """A message in FIX's tag=value encoding. Its BodyLength and CheckSum are checked if it has them."""

    content: bytes
    """The message's bytes from BeginString on, with SOH between the fields."""

    @property
    def type(self) -> str | None:
        found = _TYPE.search(self.content)
        return found[1].decode() if found else None

    def fields(self) -> Fields:
        if len(self.content) > MAX_MESSAGE_BYTES:
            raise ValueError(f"the message has {len(self.content)} bytes; the limit is {MAX_MESSAGE_BYTES}")
        checksum = _CHECKSUM.search(self.content)
        summed = self.content[: checksum.start()] if checksum else self.content.rstrip().removesuffix(_SOH) + _SOH
        if length := _BODY_LENGTH.match(summed):
            _check("BodyLength (9)", length[1], len(summed) - length.end())
        if checksum:
            _check("CheckSum (10)", checksum[1], sum(summed) % 256)
        parser = simplefix.FixParser(allow_empty_values=True)
        parser.append_buffer(summed + b"10=000\x01")  # The parser waits for one.
        try:
            parsed = parser.get_message()
        except (simplefix.errors.ParsingError, ValueError):
            parsed = None
        if parsed is None or parser.get_buffer():
            raise ValueError("the message has a field that is not TAG=VALUE")
        return [(int(tag), value) for tag, value in parsed.pairs if value]

    def reject(self, reason: RejectReason, detail: str) -> Unreadable:
        quoted = self.content.rstrip().replace(_SOH, b"|").decode(errors="backslashreplace")
        return Unreadable(reason=reason, detail=excerpt(detail), input=excerpt(quoted))


def holds_message(text: bytes) -> bool:
    """Whether the text holds a FIX message. JSON that only quotes one does not count."""
    return bool(_next_start(text, 0)) and not re.match(rb'(?:\xef\xbb\xbf)?[\s\[]*\{\s*"', text)


def find_messages(text: bytes) -> Iterator[TagValue]:
    """Yields the FIX messages in the text, whose fields may be separated by SOH or by a vertical bar.

    Whatever comes before a message, such as a log's timestamp, is skipped.
    """
    start = _next_start(text, 0)
    while start:
        # A value may hold what looks like a start. So a BodyLength that leads to the CheckSum is believed.
        end = start.end() + int(start[2] or 0)
        following = _next_start(text, end if text.startswith(start[1] + b"10=", end - 1) else start.end())
        yield TagValue(text[start.start() : following.start() if following else None].replace(start[1], _SOH))
        start = following


def _next_start(text: bytes, at: int) -> re.Match[bytes] | None:
    """Finds the next BeginString from `at` on.

    It skips look-alikes such as the party 448=FIXE1 and the text 58=FIX.4.4.
    """
    for start in _START.finditer(text, at):
        if start[2] or not _REST_OF_A_TAG.search(text, max(start.start() - 10, 0), start.start()):
            return start
    return None


def _check(field: str, stated: bytes, actual: int) -> None:
    if not (stated.isdigit() and len(stated) < 10 and int(stated) == actual):
        raise ValueError(f"{field} is {stated.decode(errors='replace')!r}, but the message gives {actual}")
