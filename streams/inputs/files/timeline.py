"""Puts what the files hold in the order in which a clearing house would have seen it."""

import datetime as dt
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from itertools import accumulate, chain, groupby, islice
from operator import itemgetter
from typing import cast, get_args
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from riskcore.events import (
    Close,
    CloseCorrection,
    Collateral,
    Event,
    Fx,
    Instrument,
    Position,
    Price,
    Prices,
    Trade,
    Unreadable,
)
from riskcore.outputs import RejectReason
from streams.errors import InputError
from streams.inputs.decoding import decode_record
from streams.inputs.files.formats.tables import SAMPLE_LINES, Table, json_objects, open_table
from streams.inputs.files.formats.text import Text, open_text
from streams.inputs.files.inputs import Files, Inputs, Note
from streams.inputs.files.readers.fix_log import is_fix_log
from streams.inputs.files.readers.opener import ReadingObserver
from streams.inputs.files.readers.reader import TableReader
from streams.inputs.files.sources import find_sources
from streams.inputs.files.spool import BATCH_EVENTS, NO_DAY, Batch, Placed, Spool, day_of

_EVENT_TYPES = [kind.__struct_config__.tag for kind in get_args(Event)]


@dataclass(frozen=True)
class History:
    """The events of a run's files in replay order, as batches. It can be iterated more than once."""

    total: int
    """The number of events."""
    first_day: dt.date | None
    """The day of the first trade. Closes before it only warm the covariance."""
    has_collateral: bool
    _events: Callable[[], Iterator[Placed | Batch]]

    def __iter__(self) -> Iterator[Batch]:
        parts = list[Batch]()
        size = 0
        for kind, alike in groupby(self._events(), type):
            for part in cast(Iterator[Batch], alike) if kind is Batch else _batched(cast(Iterator[Placed], alike)):
                if (size := size + len(part.events)) > BATCH_EVENTS:
                    yield _joined(parts)
                    parts = []
                    size = len(part.events)
                parts.append(part)
        yield from [_joined(parts)] if parts else []


def _batched(placed: Iterator[Placed]) -> Iterator[Batch]:
    """Groups single events into batches of at most `BATCH_EVENTS`."""
    while batch := list(islice(placed, BATCH_EVENTS)):
        yield Batch([event for event, _, _ in batch], partial(_origin, batch))


def _origin(batch: Sequence[Placed], index: int) -> str:
    _, file, line = batch[index]
    return f"{file} line {line}" if line else file


def _joined(parts: list[Batch]) -> Batch:
    """Joins batches into one, in which each event keeps its origin."""
    starts = list(accumulate((len(part.events) for part in parts), initial=0))

    def origin(index: int) -> str:
        number = bisect_right(starts, index) - 1
        return parts[number].origin(index - starts[number])

    return Batch(list(chain.from_iterable(part.events for part in parts)), origin)


def history(
    inputs: Inputs, timezone: str, note: Note, now: dt.datetime | None = None, observer: ReadingObserver | None = None
) -> History:
    """Reads all the files, and returns their events in replay order.

    Input that cannot be used raises InputError here, before any event is given. If there are no trades, balances that
    have no date hold from `now`, the time of the book that they are for. `observer` sees how each file is read.
    """
    zone = ZoneInfo(timezone)
    reader = TableReader(inputs, zone, note, observer=observer)
    spool = Spool(zone, observer.read if observer else None)
    for table in _tables(inputs.instruments, inputs, note):
        reader.instrument_terms(table)
    _add_placed(spool, _other_events(inputs, reader, note))
    event_files = []
    tables = []
    for source in find_sources(inputs.trades):
        if is_fix_log(source):
            tables.append(source.name)
            spool.add(source.name, reader.fix_log(source))
        elif (table := open_table(source, inputs, note)).json and _holds_events(table.json):
            event_files.append(table.json)
        else:
            tables.append(table.name)
            spool.add(table.name, reader.trades(table))
    corrections = reader.corrections.release(spool.trades())
    for event, _, _ in corrections:
        reader.record_names(event)
    _add_placed(spool, corrections)
    if not event_files:
        return _sorted_history(inputs, reader, spool, zone, note, now)
    flags = {"--collateral": inputs.collateral, "--positions": inputs.positions, "--events": inputs.events}
    flags["--dividends"] = inputs.dividends
    for other in [*tables, *(flag for flag, paths in flags.items() if paths)]:
        raise InputError(
            f"{event_files[0].source.name}: holds events, which are applied as they stand, so {other} cannot be "
            "merged in; to have the events sorted among the rest, pass them with --events"
        )
    return _literal_history(event_files, inputs, reader, spool, zone, note)


def _tables(paths: Files, inputs: Inputs, note: Note) -> Iterator[Table]:
    return (open_table(source, inputs, note) for source in find_sources(paths))


def _add_placed(spool: Spool, placed: Iterable[Placed]) -> None:
    for file, group in groupby(placed, itemgetter(1)):
        spool.add(file, ((line, event) for event, _, line in group))


def _add_prices(inputs: Inputs, reader: TableReader, spool: Spool, note: Note) -> None:
    for table in _tables(inputs.prices, inputs, note):
        spool.add(table.name, reader.prices(table))


def _add_rates(inputs: Inputs, reader: TableReader, spool: Spool, note: Note) -> None:
    for table in _tables(inputs.rates, inputs, note):
        spool.add(table.name, reader.rates(table))


def _other_events(inputs: Inputs, reader: TableReader, note: Note) -> Iterator[Placed]:
    """Yields the events in the files of --events, except instruments' terms, which go to `reader`.

    One bad line stops the run: a split that is left out would count as a crash.
    """
    for source in find_sources(inputs.events):
        text = open_text(source, inputs.encoding, note)
        if not any(map(str.strip, text.lines())):
            note(f"{source.name}: is empty")
        for event, file, line in _decoded([text]):
            if isinstance(event, Unreadable):
                raise InputError(f"{file} line {line}: is no event: {event.detail}")
            reader.record_names(event)
            if isinstance(event, Instrument):
                reader.define(event, file, line)
            else:
                yield event, file, line


def _sorted_history(
    inputs: Inputs, reader: TableReader, spool: Spool, zone: ZoneInfo, note: Note, now: dt.datetime | None
) -> History:
    """Reads the remaining tables into a spool that has the trades, and returns the history with a close each day.

    Days after the last trade or correction are left out.
    """
    traded = [day for day, trades in spool.days().items() if trades]
    if inputs.trades and not traded and spool.last_correction == NO_DAY:
        raise InputError(f"{', '.join(map(str, inputs.trades[:3]))}: no trades found")
    first, last = (traded[0], max(traded[-1], spool.last_correction)) if traded else (dt.date.max, dt.date.max)
    today = dt.datetime.now(zone).date()
    opening = first if traded else today
    for table in _tables(inputs.positions, inputs, note):
        spool.add(table.name, reader.positions(table, opening))
    _add_prices(inputs, reader, spool, note)
    for table in _tables(inputs.dividends, inputs, note):
        spool.add(table.name, reader.dividends(table))
    for table in _tables(inputs.collateral, inputs, note):
        spool.add(table.name, reader.collateral(table, opening if traded else now or opening))
    _add_rates(inputs, reader, spool, note)
    _add_placed(spool, reader.terms.instrument_events(reader.rated))
    reader.finish()

    days = {day: trades for day, trades in spool.days().items() if day <= last}
    if later := len(spool.days()) - len(days):
        note(f"days of prices, collateral or other events after the last trade ({last}), and so left out: {later:,}")
    # A history with no trades is for a running book, whose current day must stay open.
    open_from = dt.date.max if traded else today
    if inputs.prices and max(days, default=NO_DAY) >= open_from:
        note(f"today ({today}) is not closed, so closing prices from today on are left out")

    def events(trades: bool = True) -> Iterator[Placed | Batch]:
        for day, count in days.items():
            placed = spool.events(day, trades=trades)
            if day >= open_from:
                yield from _left_open(placed)
            else:
                yield from _closed(day, placed, warm_up=day < first, traded=count > 0)

    def in_books_currency(placed: Placed | Batch) -> Placed | Batch:
        if isinstance(placed, Batch):
            return placed
        event, file, line = placed
        is_cash = isinstance(event, Collateral) and event.asset == reader.terms.assumed_currency
        return (replace(event, asset=None), file, line) if is_cash else placed

    others = Counter(type(entry[0]) for entry in events(trades=False))
    for paths, kind, what in ((inputs.collateral, Collateral, "balance"), (inputs.positions, Position, "position")):
        if paths and not others[kind]:
            raise InputError(f"{paths[0]}: holds no {what} dated on or before the last trade")
    total = sum(days.values()) + others.total()
    return History(total, first if traded else None, others[Collateral] > 0, lambda: map(in_books_currency, events()))


def _closed(day: dt.date, events: Iterator[Placed | Batch], *, warm_up: bool, traded: bool) -> Iterator[Placed | Batch]:
    """Yields a day's events, and then one close with all its official prices and rates, if it had trades or prices.

    On a `warm_up` day, price events are folded into the close. A `CloseCorrection` has no time, so it follows the close
    that it corrects.
    """
    corrections: list[Placed] = []
    marks: dict[str, Decimal] = {}
    official: dict[str, Decimal] = {}
    rates: dict[str, Decimal] = {}
    needs_close = traded
    for placed in events:
        if isinstance(placed, Batch):
            yield placed
            continue
        event, file, line = placed
        if isinstance(event, Close):
            needs_close |= bool(event.prices) or not event.rates
            for reject in (*_merge(official, event.prices, day), *_merge(rates, event.rates, day)):
                yield reject, file, line
            continue
        if isinstance(event, CloseCorrection):
            corrections.append((event, file, line))
            continue
        if isinstance(event, Price | Prices):
            marks |= event.prices if isinstance(event, Prices) else {event.instrument: event.price}
            if warm_up:
                continue
        yield event, file, line
    if needs_close or marks or rates:
        # In order of name, so that the order of a file's rows or columns changes no bit of the result.
        prices = dict(sorted((marks | official if warm_up else official).items()))
        close = Close(date=day, prices=prices, rates=dict(sorted(rates.items()))), f"the close of {day}", 0
        # Currencies trade while the market is shut. A close on such a day would settle trades early.
        yield from [close] if needs_close or marks else _left_open([close])
    yield from corrections


def _merge(known: dict[str, Decimal], more: dict[str, Decimal], day: dt.date) -> Iterator[Unreadable]:
    """Adds the prices or rates in `more` to `known`, and yields a reject for each that conflicts with one there."""
    for name, price in more.items():
        if not price.is_finite():  # From a file of events. The engine will name it, unless there is a better one.
            known.setdefault(name, price)
        elif not (earlier := known.setdefault(name, price)).is_finite():
            known[name] = price
        elif earlier != price:
            detail = f"{name} already has a close of {earlier} on {day}"
            yield Unreadable(reason=RejectReason.CONFLICTING_DUPLICATE, detail=detail, input=f"{day},{name},{price}")


def _left_open(events: Iterable[Placed | Batch]) -> Iterator[Placed | Batch]:
    """Yields the events without their closes. A close's rates are kept, as `Fx` events at the start of its day."""
    for placed in events:
        if not isinstance(placed, Batch) and isinstance(event := placed[0], Close):
            start = dt.datetime.combine(event.date, dt.time())
            yield from ((Fx(time=start, currency=name, rate=rate), *placed[1:]) for name, rate in event.rates.items())
        else:
            yield placed


def _holds_events(text: Text) -> bool:
    """Whether JSON Lines are events and not rows of a table, judged by the `type` on the first lines."""
    lines = islice(text.lines(), SAMPLE_LINES)
    return any(item.get("type") in _EVENT_TYPES for line in lines for item in json_objects(line) or ())


def _decoded(files: Sequence[Text]) -> Iterator[Placed]:
    for file in files:
        for number, line in enumerate(file.lines(), 1):
            if record := line.strip():
                for event in decode_record(record.encode()):
                    yield event, file.source.name, number


def _completed(close: Close, spool: Spool) -> Close:
    """Returns the close with the last prices and rates that the tables have for its day added.

    Its own take priority.
    """
    prices: dict[str, Decimal] = {}
    rates: dict[str, Decimal] = {}
    for filed, *_ in _closed(close.date, spool.events(close.date), warm_up=True, traded=True):
        if isinstance(filed, Fx):
            rates[filed.currency] = filed.rate
        elif isinstance(filed, Close):
            prices = filed.prices
            rates = rates | filed.rates
    return replace(close, prices=prices | close.prices, rates=rates | close.rates)


def _literal_history(
    files: Sequence[Text], inputs: Inputs, reader: TableReader, spool: Spool, zone: ZoneInfo, note: Note
) -> History:
    """Returns the history of files of events, which are applied in the order in which they stand.

    Tables of prices and rates add closes for the days before the events, and complete the events' own closes.
    """
    kinds: Counter[type] = Counter()
    first_day = None
    start = dt.date.max
    for event, file, line in _decoded(files):
        reader.observer.read(file, line, event)
        kinds[type(event)] += 1
        if isinstance(event, Trade | Price | Close):
            start = min(start, day_of(event, zone))
        reader.record_names(event)
        if isinstance(event, Trade):
            first_day = min(first_day or dt.date.max, day_of(event, zone))
    if not kinds[Close]:
        note(f"{files[0].source.name}: holds events, applied as they stand; with no close event, no day is closed")
    _add_prices(inputs, reader, spool, note)
    _add_rates(inputs, reader, spool, note)
    _add_placed(spool, reader.terms.instrument_events(reader.rated))
    reader.finish()

    def before() -> Iterator[Placed | Batch]:
        for day in spool.days():
            for placed in _closed(day, spool.events(day), warm_up=True, traded=False):
                if day < start or isinstance(placed[0], Unreadable):
                    yield placed

    def events() -> Iterator[Placed | Batch]:
        yield from before()
        for event, file, line in _decoded(files):
            yield _completed(event, spool) if isinstance(event, Close) else event, file, line

    return History(kinds.total() + sum(1 for _ in before()), first_day, kinds[Collateral] > 0, events)
