"""Puts what the files hold in the order in which a clearing house would have seen it."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import islice
from typing import NamedTuple, get_args
from zoneinfo import ZoneInfo

from riskcore.events import Close, Collateral, Event, Price, Trade, Unreadable
from riskcore.outputs import RejectReason
from streams.decoding import decode_record
from streams.errors import InputError
from streams.files.inputs import Inputs, Note
from streams.files.readers import Reader
from streams.files.sources import find_sources
from streams.files.spool import NO_DAY, Placed, Spool, day_of
from streams.files.tables import SAMPLE_LINES, Table, json_objects, open_table

BATCH_EVENTS = 2_000

_EVENT_TYPES = [kind.__struct_config__.tag for kind in get_args(Event)]


class Batch(NamedTuple):
    events: list[Event | Unreadable]
    origin: Callable[[int], str]
    """Where the event at an index came from: "trades.csv line 14"."""


@dataclass(frozen=True)
class History:
    """Events in replay order. It can be iterated more than once."""

    total: int
    first_day: dt.date | None
    """The day of the first trade. Closes before it only warm the covariance."""
    has_collateral: bool
    _events: Callable[[], Iterator[Placed]]

    def __iter__(self) -> Iterator[Batch]:
        placed = self._events()
        while batch := list(islice(placed, BATCH_EVENTS)):
            yield Batch([event for event, _, _ in batch], partial(_origin, batch))


def _origin(batch: Sequence[Placed], index: int) -> str:
    _, file, line = batch[index]
    return f"{file} line {line}" if line else file


def history(inputs: Inputs, timezone: str, note: Note) -> History:
    """Reads all the files, so that input which cannot be used raises InputError before any event is given."""
    zone = ZoneInfo(timezone)
    reader, spool = Reader(inputs, note), Spool(zone)
    event_files, tables = [], []
    for source in find_sources(inputs.trades):
        table = open_table(source, inputs, note)
        if _holds_events(table):
            event_files.append(table)
        else:
            tables.append(table.name)
            spool.add(table.name, reader.trades(table))
    if not event_files:
        return _sorted_history(inputs, reader, spool, note)
    if tables or inputs.collateral:
        raise InputError(
            f"{event_files[0].name}: holds events, which are applied as they stand, so "
            f"{tables[0] if tables else '--collateral'} cannot be merged in; write that as events too"
        )
    return _literal_history(event_files, inputs, reader, spool, zone, note)


def _add_prices(inputs: Inputs, reader: Reader, spool: Spool, note: Note) -> None:
    for source in find_sources(inputs.prices):
        spool.add(source.name, reader.prices(open_table(source, inputs, note)))


def _sorted_history(inputs: Inputs, reader: Reader, spool: Spool, note: Note) -> History:
    traded = [day for day, trades in spool.days().items() if trades]
    if inputs.trades and not traded:
        raise InputError(f"{', '.join(map(str, inputs.trades[:3]))}: no trades found")
    first, last = (traded[0], traded[-1]) if traded else (dt.date.max, dt.date.max)
    _add_prices(inputs, reader, spool, note)
    opening = first if traded else max(spool.days().keys() - {NO_DAY}, default=dt.date.today())
    for source in find_sources(inputs.collateral):
        spool.add(source.name, reader.collateral(open_table(source, inputs, note), opening))
    reader.finish()

    days = {day: trades for day, trades in spool.days().items() if day <= last}
    if later := len(spool.days()) - len(days):
        note(f"days of prices or collateral after the last trade ({last}), and so left out: {later:,}")

    def events(trades: bool = True) -> Iterator[Placed]:
        for day, count in days.items():
            yield from _closed(day, spool.events(day, trades=trades), warm_up=day < first, traded=count > 0)

    others = Counter(type(event) for event, _, _ in events(trades=False))
    if inputs.collateral and not others[Collateral]:
        raise InputError(f"{inputs.collateral[0]}: holds no balance dated on or before the last trade")
    return History(sum(days.values()) + others.total(), first if traded else None, others[Collateral] > 0, events)


def _closed(day: dt.date, events: Iterator[Placed], *, warm_up: bool, traded: bool) -> Iterator[Placed]:
    """A day's events, and then one close with all its official prices, if it had trades or prices."""
    marks: dict[str, Decimal] = {}
    official: dict[str, Decimal] = {}
    for event, file, line in events:
        if isinstance(event, Close):
            for instrument, price in event.prices.items():
                if (earlier := official.setdefault(instrument, price)) != price:
                    detail = f"{instrument} already has a close of {earlier} on {day}"
                    quoted = f"{day},{instrument},{price}"
                    yield Unreadable(reason=RejectReason.CONFLICTING_DUPLICATE, detail=detail, input=quoted), file, line
            continue
        if isinstance(event, Price):
            marks[event.instrument] = event.price
        if not (warm_up and isinstance(event, Price)):
            yield event, file, line
    if traded or marks or official:
        prices = marks | official if warm_up else official
        # In order of name, so that the order of a file's rows or columns changes no bit of the result.
        yield Close(date=day, prices=dict(sorted(prices.items()))), f"the close of {day}", 0


def _holds_events(table: Table) -> bool:
    lines = islice(table.json.lines(), SAMPLE_LINES) if table.json else ()
    return any(item.get("type") in _EVENT_TYPES for line in lines for item in json_objects(line) or ())


def _decoded(files: Sequence[Table]) -> Iterator[Placed]:
    for file in files:
        for number, line in enumerate(file.json.lines() if file.json else (), 1):
            if record := line.strip():
                for event in decode_record(record.encode()):
                    yield event, file.name, number


def _literal_history(
    files: Sequence[Table], inputs: Inputs, reader: Reader, spool: Spool, zone: ZoneInfo, note: Note
) -> History:
    """Files of events as they stand. Prices add the closes before them, and official prices to their own closes."""
    kinds: Counter[type] = Counter()
    first_day, start = None, dt.date.max
    for event, _, _ in _decoded(files):
        kinds[type(event)] += 1
        if isinstance(event, Trade | Price | Close):
            start = min(start, day_of(event, zone))
        if isinstance(event, Trade):
            reader.meet(event)
            first_day = min(first_day or dt.date.max, day_of(event, zone))
    if not kinds[Close]:
        note(f"{files[0].name}: holds events, which are applied as they stand; with no close event, no day is closed")
    _add_prices(inputs, reader, spool, note)
    reader.finish()

    def before() -> Iterator[Placed]:
        for day in spool.days():
            for placed in _closed(day, spool.events(day), warm_up=True, traded=False):
                if day < start or isinstance(placed[0], Unreadable):
                    yield placed

    def events() -> Iterator[Placed]:
        yield from before()
        for event, file, line in _decoded(files):
            if isinstance(event, Close):
                for filed, _, _ in _closed(event.date, spool.events(event.date), warm_up=True, traded=False):
                    if isinstance(filed, Close):
                        event = Close(date=filed.date, prices=filed.prices | event.prices)
            yield event, file, line

    return History(kinds.total() + sum(1 for _ in before()), first_day, kinds[Collateral] > 0, events)
