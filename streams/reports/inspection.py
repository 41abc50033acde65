"""What `crowdix inspect` shows, and the config file that it writes."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping

import msgspec

from streams.inputs.files.inspection import Inspection, Reading
from streams.inputs.files.schema.columns import values
from streams.inputs.files.schema.layouts import LAYOUTS
from streams.inputs.files.values.records import Records
from streams.inputs.fix import STANDARD
from streams.reports.terminal import printable

_LONGEST_CELL = 32
_MOST_COLUMNS = 100


def lines(inspection: Inspection) -> Iterator[str]:
    """Yields the lines that `crowdix inspect` prints: how each file is read, and then what is doubtful."""
    shown: dict[tuple[str, str], str] = {}
    for file, reading in inspection.files.items():
        yield f"{file}: {reading.kind}"
        alike = shown.setdefault((reading.kind, reading.choice), file) if reading.records else file
        yield from (f"  {line}".rstrip() for line in _file(reading, None if alike == file else alike))
        yield ""
    if inspection.notes or not inspection.stop:
        yield "Doubtful:" if inspection.notes else "Nothing is doubtful."
    yield from (f"  - {doubt}" for doubt in inspection.notes)


def _file(reading: Reading, alike: str | None) -> Iterator[str]:
    """Yields the lines about one file. `alike` names an earlier file with the same columns, which are not repeated."""
    if alike:
        yield f"Columns as in {alike}"
    elif reading.records:
        yield from _columns(reading.records)
    elif reading.choice:
        yield reading.choice
    if reading.first and not alike:
        yield "First events"
        yield from (f"  line {line}: {msgspec.json.encode(event).decode()}" for line, event in reading.first)
    if reading.rejects:
        yield "First rejects"
        yield from (f"  line {line}: {reject.detail}" for line, reject in reading.rejects)
    if reading.counts:
        names = {"unreadable": "rejected"}
        yield "Counts: " + ", ".join(f"{count:,} {names.get(kind, kind)}" for kind, count in reading.counts.items())


def _columns(records: Records) -> Iterator[str]:
    """Yields a table of a file's columns, with the field that each is read as and its first value."""
    header = records.header
    fields = defaultdict(list)
    for field, position in header.columns.items():
        fields[position].append(field)
    table = [("Column", "Read as", "First value")]
    positions = sorted({*fields, *header.unused})
    for position in positions[:_MOST_COLUMNS]:
        first = next(iter(values(position, records.sample)), "")
        cells = header.label(position), " and ".join(fields.get(position, ["(not used)"])), first
        table.append((_short(cells[0]), cells[1], _short(cells[2])))
    widths = [max(len(row[at]) for row in table) for at in range(2)]
    yield from (f"{name:{widths[0]}}  {field:{widths[1]}}  {first}" for name, field, first in table)
    if len(positions) > _MOST_COLUMNS:
        yield f"and {len(positions) - _MOST_COLUMNS:,} more columns"


def _short(text: str) -> str:
    return text if len(text := printable(text)) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."


def config(inspection: Inspection, changes: Mapping[str, object]) -> str:
    """Returns a TOML file of the options given and found, so that this source's next file is read in the same way."""
    inputs = inspection.inputs
    dialect = inspection.inputs.fix
    tables = [reading.records for reading in inspection.files.values() if reading.records]
    options = {
        "column": [
            f"{key}={name}"
            for key, name in {**_pinned(tables, inputs.columns, not inspection.stop), **inputs.columns}.items()
        ],
        "ignore_column": list(inputs.ignored_columns),
        "where": list(map(str, inputs.where)),
        "side": [f"{code}={side}" for code, side in {**_side_codes(tables), **inputs.sides}.items()],
        "status": [f"{word}={action}" for word, action in inputs.statuses.items()],
        "invert_rates": inputs.invert_rates,
        "decimal": inputs.decimal or _settled(tables, "--decimal"),
        "date_order": inputs.date_order or _settled(tables, "--date-order"),
        "encoding": inputs.encoding,
        "sheet": inputs.sheet,
        "contract_names": None if dialect.contract_names == STANDARD.contract_names else dialect.contract_names,
        "fix_party_role": None if dialect.party_role == STANDARD.party_role else dialect.party_role,
        "fix_account_role": dialect.account_role,
        "fix_id_tag": dialect.id_tag,
        "fix_legs_from": None if dialect.legs_from == STANDARD.legs_from else dialect.legs_from,
        "fix_ignore_tag": sorted(dialect.ignored_tags),
        **changes,
    }
    notes = [*inspection.notes, *([f"NOT SETTLED: {inspection.stop}"] if inspection.stop else [])]
    return "".join(
        [
            "# Written by `crowdix inspect`. Check it, and then pass it with --config.\n",
            *(f"# {printable(doubt)}\n" for doubt in notes),
            *(f"{key} = {_toml(value)}\n" for key, value in options.items() if value not in (None, [])),
        ]
    )


def _pinned(tables: list[Records], given: Mapping[str, str], is_read: bool) -> dict[str, str]:
    """Returns the --column choices to write down: each field that has the same heading in all tables of its kind.

    A heading that is a number, or that occurs twice, would mislead and is left out, as are the fields in `given`. If
    the files could be read (`is_read`) and the trades name neither a side nor a buyer, it also records that there is no
    column for the side.
    """
    fields = {layout.kind: layout.fields for layout in LAYOUTS}
    headings: dict[str, set[str | None]] = defaultdict(set)
    for records in tables:
        names = [name.strip() for name in records.header.names]
        for field in fields[records.kind].keys() - given.keys():
            name = names[records.columns[field]] if field in records.columns else None
            is_clear = name and names.count(name) == 1 and not name.isdecimal() and not records.is_wide
            headings[f"{records.kind}.{field}"].add(name if is_clear else None)
    order = [f"{kind}.{field}" for kind in fields for field in fields[kind]]
    pinned = {key: name for key in order if len(headings[key]) == 1 and (name := headings[key].pop())}
    trades = [records.columns.keys() for records in tables if records.kind == "trades"]
    is_signed = trades and not any(each & {"side", "buyer"} for each in trades) and "side" not in given
    return pinned | ({"trades.side": ""} if is_signed and is_read else {})


def _side_codes(tables: list[Records]) -> dict[str, str]:
    """Returns the side that each code in the tables was guessed to mean."""
    return {code.upper(): side for records in tables for code, side in records.guessed_sides.items()}


def _settled(tables: list[Records], flag: str) -> str | None:
    """Returns the value of `flag` that suits all the tables, if exactly one does."""
    answers = set.intersection(*(records.conventions[flag] for records in tables)) if tables else set()
    return answers.pop() if len(answers) == 1 else None


def _toml(value: object) -> str:
    if isinstance(value, list):
        return "[\n" + "".join(f"    {_toml(item)},\n" for item in value) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
