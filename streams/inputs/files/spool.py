"""Sorts events on disk, so that memory follows the busiest day and not the length of a history."""

import datetime as dt
import math
import sqlite3
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
from numpy.typing import NDArray

from riskcore.events import Amend, Cancel, Close, CloseCorrection, Dividend, Event, Split, Trade, Unreadable
from riskcore.zone import Zone
from streams.errors import CrowdixError

Placed = tuple[Event | Unreadable, str, int]
"""An event, with the file and the line that it came from."""

NO_DAY = dt.date.min
"""The day of input that could not be read."""
BATCH_EVENTS = 2_000

_KEY = np.dtype(
    [
        ("day", "i4"),
        ("instant", "f8"),
        ("is_report", "?"),
        ("is_trade", "?"),
        ("number", "i8"),
        ("file", "i4"),
        ("line", "i8"),
    ]
)
"""What is stored beside each event, to sort it and to say where it came from.

`is_report` marks trades, cancels and amendments, `is_trade` marks the trades that count on their own day, and `number`
is the order in which events were added.
"""
_encode = msgspec.json.Encoder().encode
_decode_lines = msgspec.json.Decoder(Event | Unreadable).decode_lines


class Batch(NamedTuple):
    """Consecutive events, with a way to find where each came from."""

    events: list[Event | Unreadable]
    origin: Callable[[int], str]
    """Gives the origin of the event at an index, such as "trades.csv line 14"."""

    def part(self, start: int, end: int) -> "Batch":
        return Batch(self.events[start:end], lambda index: self.origin(start + index))


class Encoded(NamedTuple):
    """Valid trades that are already encoded as JSON Lines, with the line, time and trade date of each."""

    lines: Sequence[int]
    times: Sequence[dt.datetime]
    trade_dates: Sequence[dt.date | None]
    text: bytes


def day_of(event: Event | Unreadable, zone: ZoneInfo) -> dt.date:
    """Returns the business day to which an event belongs, or `NO_DAY` if it has neither a date nor a time."""
    if isinstance(event, Close | CloseCorrection | Split | Dividend):
        return event.date
    if isinstance(event, Trade) and event.trade_date:
        return event.trade_date
    time: dt.datetime | None = getattr(event, "time", None)
    if time is None:
        return NO_DAY
    day = (time.astimezone(zone) if time.tzinfo else time).date()
    # A correction belongs to the day on which it was made, but never comes before its trade's.
    return max(day, event.trade_date or day) if isinstance(event, Cancel | Amend) else day


class Spool:
    """A temporary store that gives events back in order of day and time.

    At the same instant, trades and their corrections come last. Otherwise events keep the order in which they were
    added.
    """

    def __init__(self, zone: ZoneInfo, on_event: Callable[[str, int, Event | Unreadable], None] | None = None) -> None:
        """`on_event` is called with the file, the line and the event as each is added."""
        self._zone = zone
        self._locator = Zone(zone.key)
        self._on_event = on_event
        self._files: list[str] = []
        self.last_correction = NO_DAY
        """The latest day that has a cancel or an amendment."""
        self._keys: list[NDArray[Any]] = []
        self._texts: list[bytes] = []
        self._single_keys: list[tuple[object, ...]] = []
        self._added = self._written = 0
        # With no name, SQLite keeps a database in a temporary file that is gone however the process ends.
        self._database = sqlite3.connect("", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        self._database.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE blocks (day, is_trade, count, keys, events);"
            "CREATE INDEX by_day ON blocks (day, is_trade, count);"
        )

    def add(self, file: str, events: Iterable[tuple[int, Event | Unreadable | Encoded]]) -> None:
        """Stores one file's events, each of which comes with its line."""
        self._files.append(file)
        corrected_line = -1
        corrected_on = NO_DAY
        for line, event in events:
            if isinstance(event, Encoded):
                self._add_trades(event)
            else:
                day = day_of(event, self._zone)
                is_report = is_trade = type(event) is Trade
                if isinstance(event, Cancel | Amend):
                    is_report = True
                    corrected_line = line
                    corrected_on = day
                    self.last_correction = max(self.last_correction, day)
                elif is_trade and line == corrected_line and day < corrected_on:
                    # A replacement waits for the cancel that comes with it. Otherwise both would count at a close.
                    is_trade = False
                    day = corrected_on
                self._add_single(event, line, day, is_report, is_trade)
            if self._added - self._written >= BATCH_EVENTS:
                self._write()
        self._write()

    def days(self) -> dict[dt.date, int]:
        """Returns each day that has events, in order, with its number of trades."""
        rows = self._database.execute("SELECT day, sum(is_trade * count) FROM blocks GROUP BY day ORDER BY day")
        return {dt.date.fromordinal(day): trades for day, trades in rows}

    def events(self, day: dt.date, *, trades: bool = True) -> Iterator[Placed | Batch]:
        """Yields one day's events in order, with or without its trades. Consecutive trades come as a `Batch`."""
        query = "SELECT keys, events FROM blocks WHERE day = ? AND is_trade <= ?"
        packed = bytearray()
        text = bytearray()
        for more_keys, more_text in self._database.execute(query, (day.toordinal(), trades)):
            packed += more_keys
            text += more_text
        keys = np.frombuffer(packed, _KEY)
        bounds = _line_bounds(text)
        order = np.lexsort((keys["number"], keys["is_report"], keys["instant"]))
        for start in range(0, len(order), BATCH_EVENTS):
            indexes = order[start : start + BATCH_EVENTS]
            events = _decode_lines(_lines(text, bounds, indexes))
            batch_keys = keys[indexes]
            changes = np.flatnonzero(np.diff(batch_keys["is_trade"])) + 1
            for first, last in pairwise([0, *changes.tolist(), len(batch_keys)]):
                if batch_keys["is_trade"][first]:
                    yield Batch(events[first:last], partial(self._origin, batch_keys[first:last]))
                else:
                    files = map(self._files.__getitem__, batch_keys["file"][first:last].tolist())
                    yield from zip(events[first:last], files, batch_keys["line"][first:last].tolist(), strict=True)

    def trades(self) -> Iterator[Trade]:
        """Yields every stored trade, in no particular order."""
        for (text,) in self._database.execute("SELECT events FROM blocks"):
            yield from (event for event in _decode_lines(text) if isinstance(event, Trade))

    def _origin(self, keys: NDArray[Any], index: int) -> str:
        return f"{self._files[keys['file'][index]]} line {keys['line'][index]}"

    def _add_single(self, event: Event | Unreadable, line: int, day: dt.date, is_report: bool, is_trade: bool) -> None:
        """Buffers one event. With no time, a split or dividend sorts first in its day, and any other event last."""
        if self._on_event:
            self._on_event(self._files[-1], line, event)
        time: dt.datetime | None = getattr(event, "time", None)
        instant = (
            self._locator.locate(time)[0] if time else -math.inf if isinstance(event, Split | Dividend) else math.inf
        )
        self._single_keys.append(
            (day.toordinal(), instant, is_report, is_trade, self._added, len(self._files) - 1, line)
        )
        self._texts += (_encode(event), b"\n")
        self._added += 1

    def _add_trades(self, trades: Encoded) -> None:
        for line, event in zip(trades.lines, _decode_lines(trades.text), strict=True) if self._on_event else ():
            self._on_event(self._files[-1], line, event)  # type: ignore[misc]
        keys = np.ones(len(trades.lines), _KEY)
        keys["instant"], keys["day"] = self._locator.locate_all(trades.times)
        if any(trades.trade_dates):
            stated = [date.toordinal() if date else 0 for date in trades.trade_dates]
            keys["day"] = np.where(stated, stated, keys["day"])
        keys["number"] = np.arange(self._added, self._added + len(keys))
        keys["line"] = trades.lines
        keys["file"] = len(self._files) - 1
        self._gather_singles()
        self._keys.append(keys)
        self._texts.append(trades.text)
        self._added += len(keys)

    def _gather_singles(self) -> None:
        """Moves the keys of single events into an array, so that the keys stay in the order of the texts."""
        if self._single_keys:
            self._keys.append(np.array(self._single_keys, _KEY))
            self._single_keys = []

    def _write(self) -> None:
        """Writes the buffered events to the database: for each day, one block of trades and one of other events."""
        self._gather_singles()
        if not self._keys:
            return
        keys = np.concatenate(self._keys)
        text = b"".join(self._texts)
        self._keys = []
        self._texts = []
        self._written = self._added
        groups = 2 * keys["day"].astype(np.int64) + keys["is_trade"]
        order = np.argsort(groups, kind="stable")
        bounds = _line_bounds(text)
        parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        blocks = (
            (
                *divmod(int(groups[part[0]]), 2),
                len(part),
                keys[part].tobytes(),
                _lines(text, bounds, part) if parts[1:] else text,
            )
            for part in parts
        )
        try:
            with self._database:
                self._database.executemany("INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", blocks)
        except sqlite3.OperationalError as error:
            raise CrowdixError(f"cannot sort {self._files[-1]} in the temporary folder: {error}; set TMPDIR") from None


def _line_bounds(text: bytes | bytearray) -> NDArray[np.intp]:
    """Returns the offset at which each line starts, followed by the offset at which the last one ends."""
    codes = np.frombuffer(text, np.uint8)
    step = 1 << 20  # In pieces, or the comparison would be as large as the text.
    ends = (np.flatnonzero(codes[at : at + step] == ord("\n")) + at + 1 for at in range(0, len(codes), step))
    return np.concatenate([np.zeros(1, np.intp), *ends])


def _lines(text: bytes | bytearray, bounds: NDArray[np.intp], indexes: NDArray[np.intp]) -> bytes:
    """Returns the lines with these indexes, joined in that order."""
    return b"".join(
        [text[start:end] for start, end in zip(bounds[indexes].tolist(), bounds[indexes + 1].tolist(), strict=True)]
    )
