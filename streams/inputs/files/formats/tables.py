"""Opens a file of any supported format as numbered rows of text cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, compress, islice

import msgspec

from streams.errors import InputError
from streams.inputs.files.cells import BLOCK_ROWS, Block, Row, StoredNumber, rows_in
from streams.inputs.files.formats.text import Text, open_text
from streams.inputs.files.inputs import Inputs, Note
from streams.inputs.files.sources import Source, is_zip

SEPARATORS = ",;\t|"
SAMPLE_LINES = 200
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Table:
    """One file's rows, header and titles included, which can be read any number of times."""

    name: str
    blocks: Callable[[], Iterator[Block]]
    separator: str | None = None
    """The character between cells, if the file is delimited text."""
    json: Text | None = None
    """The text itself, if it is JSON Lines."""

    def rows(self) -> Iterator[Row]:
        return rows_in(self.blocks())


def open_table(source: Source, inputs: Inputs, note: Note) -> Table:
    """Recognises a source's format by its content, and returns its table."""
    if source.rows:
        return Table(source.name, partial(_in_blocks, source.rows))
    head = source.head()
    if head.startswith((b"PAR1", _OLD_EXCEL)) or is_zip(head):
        from streams.inputs.files.formats import binary

        if head.startswith(b"PAR1"):
            return Table(source.name, partial(_in_blocks, partial(binary.parquet_rows, source)))
        return Table(source.name, partial(_in_blocks, binary.sheet_rows(source, inputs.sheet).__iter__))
    text = open_text(source, inputs.encoding, note)
    sample = list(islice(filter(str.strip, text.lines()), SAMPLE_LINES))
    if sample and sample[0].strip() in ("[", "{"):
        raise InputError(f"{source.name} line 1: JSON must have one object a line; `jq -c` rewrites it so")
    if any(re.match(r'\s*\[?\s*\{\s*"', line) for line in sample[:5]):
        return Table(source.name, partial(_in_blocks, partial(_json_rows, text)), json=text)
    separator = max(SEPARATORS, key=partial(_regularity, sample))
    return Table(source.name, partial(_delimited_blocks, text, separator), separator)


def _regularity(lines: list[str], separator: str) -> tuple[int, int]:
    """Scores a separator by how many lines hold it equally often outside quotes, and then by how often that is."""
    widths = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
    return max(((count, width) for width, count in widths.items() if width), default=(0, 0))


def _in_blocks(rows: Callable[[], Iterator[Row]]) -> Iterator[Block]:
    unread = rows()
    while block := list(islice(unread, BLOCK_ROWS)):
        yield [line for line, _ in block], [cells for _, cells in block]


def _delimited_blocks(text: Text, separator: str) -> Iterator[Block]:
    """Yields the rows of delimited text that are not blank, each numbered by the line on which it starts."""
    # The standard library's reader, because polars tells neither a row's line nor how many cells it had.
    reader = csv.reader(text.lines(), delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        first = reader.line_num + 1
        rows = list[list[str]]()
        try:
            rows += islice(reader, BLOCK_ROWS)
        except csv.Error as error:
            # A stray quote swallows the rows after it, so this cannot be just one reject.
            line = first + sum(1 + "".join(cells).count("\n") for cells in rows)
            raise InputError(f"{text.source.name} line {line}: a quote is stray or never closed ({error})") from None
        if not rows:
            return
        lines: Sequence[int] = range(first, reader.line_num + 1)
        contents = list(map(str.strip, map("".join, rows)))
        if len(lines) > len(rows):
            lines = list(accumulate((1 + "".join(cells).count("\n") for cells in rows[:-1]), initial=first))
        yield (lines, rows) if all(contents) else (list(compress(lines, contents)), list(compress(rows, contents)))


_json = msgspec.json.Decoder(float_hook=StoredNumber)


def json_objects(line: str) -> list[dict[str, object]] | None:
    """Returns the JSON objects on a line, or None if it holds anything else."""
    try:
        value = _json.decode(line)
    except (msgspec.DecodeError, RecursionError):
        return None
    items = value if isinstance(value, list) else [value]
    return items if all(isinstance(item, dict) for item in items) else None


def _json_rows(text: Text) -> Iterator[Row]:
    """Yields a header of all the keys in the file, and then a row for each object.

    A line that holds anything else becomes a row of one cell, to be rejected later.
    """
    keys = list({key: None for line in text.lines() for item in json_objects(line) or () for key in item})
    yield 0, keys
    for number, line in enumerate(text.lines(), 1):
        items = json_objects(line)
        if items is None and line.strip():
            yield number, [line.strip()]
        for item in items or ():
            yield number, [_json_cell(item.get(key)) for key in keys]


def _json_cell(value: object) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None else str(value)
