"""Recognises tables of prices or rates with no column of names, where the headings or the file's name give those."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from streams.errors import InputError
from streams.inputs.files.cells import Row
from streams.inputs.files.schema import columns
from streams.inputs.files.schema.columns import Field, Header, Layout, Mappings, Type, list_first, simplified
from streams.inputs.files.values import spellings
from streams.inputs.names import clean_name

_BAR = re.compile(r"(adj|adjusted)?(open|high|low|close|last|vol|volume|settle|price)(price|last)?|change|dividends")
_FIELD = r"(?P<field>(?i:(?:adj[ ._]?)?(?:open|high|low|close|volume)|adjusted))"
_FIELD_AND_TICKER = [  # Close_AAA, AAA.Close or ('Close', 'AAA').
    re.compile(rf"[(' ]*{first}['_., ]+{second}[)' ]*")
    for first, second in ((_FIELD, "(?P<ticker>.+?)"), ("(?P<ticker>.+?)", _FIELD))
]
_FILLER = "historical|history|data|daily|eod|prices?|quotes?|closes?|ohlcv?|1?d|\\d{8}|\\d{4}-\\d\\d-\\d\\d"
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|jsonl?|parquet|xlsx?|gz|bz2|xz))+$", re.IGNORECASE)


class Wide(NamedTuple):
    """The header of a table with a column for each instrument or currency, and a layout with a field for each."""

    header: Header
    layout: Layout
    names: dict[str, str]
    """The instrument or currency of each field."""
    description: str


def find_bars(
    file: str, sample: Sequence[Row], layout: Layout, mappings: Mappings, known: Collection[str]
) -> Header | None:
    """Returns the header if the table holds one instrument's prices, such as daily bars, and otherwise None.

    OPEN and LOW are tickers too, but a table of tickers has no High beside them.
    """
    layout = replace(layout, needs=("time|date", "price"))
    if not (header := columns.find_header(file, sample, layout, mappings)):
        return None
    key_columns = [at for field, at in header.columns.items() if field != "price"]
    points = {tuple(cells[at] for at in key_columns if at < len(cells)) for _, cells in sample}
    others = {simplified(header.label(at)) for at in header.unused}
    if _are_of_bars(header.names):
        return header if 2 * len(points) > len(sample) or name_in(file, known) in known else None
    headings = {header.label(at).casefold() for at in (*header.unused, header.columns["price"])}
    if headings & {name.casefold() for name in known}:
        return None
    return header if all(map(_BAR.fullmatch, others)) or name_in(file, known) in known else None


def _are_of_bars(headings: Sequence[str]) -> bool:
    return {"high", "low"} <= {simplified(heading).removesuffix("price") for heading in headings}


def name_in(file: str, known: Collection[str]) -> str:
    """Returns the instrument that a file is named after, spelled as in `known` if it is there.

    That is AAA for AAA.csv.gz, aaa.us.txt, AAA/prices.csv or AAA_historical_data.csv.
    """
    *folders, last = re.split(r"[/\\]", file)
    stem = clean_name(_EXTENSIONS.sub("", last))
    start = re.sub(rf"(?i)[ _.-]+(?:(?:{_FILLER}|us)[ _-]*)+$", "", stem)
    short = re.sub(rf"(?i)^(?:(?:{_FILLER})[ _-]*)+[ _-]", "", start)
    for candidate in (stem, start, short, *(folders[-1:] if re.fullmatch(_FILLER, short.lower()) else ())):
        if candidate in known:
            return candidate
        if len(alike := [name for name in known if _folded(name) == _folded(candidate)]) == 1:
            return alike[0]
    return short or stem


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", ".", name.casefold())  # BRK/B cannot be a file's name.


def flattened(sample: Sequence[Row], layout: Layout, mappings: Mappings) -> Sequence[Row]:
    """Rewrites a header that gives each column a field and a ticker, such as yfinance's, as one row of tickers.

    Only the columns of the best price keep a heading. If there is no such header, `sample` itself is returned.
    """
    for index, (line, upper) in enumerate(sample[: min(columns.MAX_TITLE_ROWS, len(sample) - 1)]):
        for pairs, more_rows in _pairings(upper[1:], [cells for _, cells in sample[index + 1 : index + 3]]):
            if tickers := _tickers_of_the_price(pairs, layout, mappings):
                end = index + more_rows
                return [*((line, [""]) for _ in range(end)), (line, ["date", *tickers]), *sample[end + 1 :]]
    return sample


def _pairings(headings: list[str], below: list[list[str]]) -> Iterator[tuple[list[tuple[str, str]], int]]:
    """Yields the ways to give each column its field and ticker, each with the number of further rows that it takes."""
    for pattern in _FIELD_AND_TICKER:
        found = [pattern.fullmatch(heading) for heading in headings]
        yield [(match["field"], match["ticker"]) if match else ("", "") for match in found], 0
    first, *lower = below[0]
    if len(lower) == len(headings) and not spellings.time_readings(first):
        upper: list[str] = []
        for cell in headings:
            upper += [cell] if cell.strip() or not upper else upper[-1:]  # Merged cells are empty.
        # pandas adds a third row for the name of the dates.
        has_third = len(below) > 1 and all(re.fullmatch(r"|Unnamed: .*", cell.strip()) for cell in below[1][1:])
        yield list(zip(upper, lower, strict=True)), 1 + has_third
        yield list(zip(lower, upper, strict=True)), 1 + has_third


def _tickers_of_the_price(pairs: Sequence[tuple[str, str]], layout: Layout, mappings: Mappings) -> list[str] | None:
    """Returns the ticker of each column that holds the best price field, and "" for the others.

    Returns None if the fields are not those of price bars.
    """
    fields = list(dict.fromkeys(field for field, _ in pairs))
    best = columns.match_columns(layout, mappings, fields, ()).get("price")
    if not best or 2 * sum(bool(_BAR.fullmatch(simplified(field))) for field in fields) <= len(fields):
        return None
    mappings.confirm(layout.kind, Header(0, fields, {"price": best[0]}))
    return [ticker if field == fields[best[0]] else "" for field, ticker in pairs]


def find_wide_header(
    file: str,
    sample: Sequence[Row],
    layout: Layout,
    mappings: Mappings,
    known: Collection[str],
    spell: Callable[[list[str]], list[str]],
) -> Wide | None:
    """Finds the header of a table with a date and a column for each instrument or currency, or returns None.

    It must name one of `known`, if there are any. `spell` gives its names as the other files have them.
    """
    *_, value = layout.needs
    width = Counter(len(cells) for _, cells in sample).most_common(1)[0][0]
    for index, (line, names) in enumerate(sample[: columns.MAX_TITLE_ROWS]):
        if _are_of_bars(names) and {"open", "close"} & set(map(simplified, names)):
            return None
        body = sample[index + 1 :]
        matches = columns.match_columns(layout, mappings, names, body)
        when = {field: matches[field][0] for field in ("date", "time") if field in matches}
        # DAY and TS are tickers too. A time column of prices would read as nonsense.
        when = {field: at for field, at in when.items() if _holds_times(at, body)} or (
            {"date": 0} if _holds_times(0, body) and not spellings.time_readings(names[0]) else {}
        )
        spelled = spell([clean_name(name) for name in names])
        named = {at: name for at, name in enumerate(spelled) if name and at not in when.values()}
        named = {at: name for at, name in named.items() if not mappings.ignores(names[at])}
        if not (when and (any(name in known for name in named.values()) if known else len(names) >= width and named)):
            continue
        for name, times in Counter(named.values()).items():
            if times > 1:
                raise InputError(f"{file} line {line}: {times} columns are named {name!r}; keep one")
        fields = {f"{value} of {name}": at for at, name in named.items()}
        taken = [f"{field} = {names[at].strip() or f'column {at + 1}'}" for field, at in when.items()]
        return Wide(
            Header(index, names, when | fields),
            Layout(layout.kind, {**layout.fields, **dict.fromkeys(fields, Field(Type.NUMBER, ""))}, ()),
            dict(zip(fields, named.values(), strict=True)),
            ", ".join([*taken, f"one column each for {list_first(list(named.values()))}"]),
        )
    return None


def _holds_times(place: int, body: Sequence[Row]) -> bool:
    """Whether one of the column's first cells looks like a date or a time, or there are no rows to judge by."""
    cells = [cells[place] for _, cells in body[:20] if place < len(cells)]
    return not body or any(spellings.time_readings(cell) or ":" in cell for cell in cells)
