"""Finds a table's header, and which column holds which field."""

import enum
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from streams.errors import InputError
from streams.inputs.files.cells import Row

MAX_TITLE_ROWS = 50


class Type(enum.Enum):
    """The kind of value that a field holds."""

    NAME = enum.auto()
    NUMBER = enum.auto()
    TIME = enum.auto()


@dataclass(frozen=True)
class Field:
    """One field of a layout, and how its column is recognised."""

    type: Type
    names: str
    """Its usual column names as `simplified` gives them, separated by spaces, the best first."""
    vague_names: str = ""
    """Column names that mean this field only if most of the column's values match `words`."""
    words: str = ""
    """A regular expression for the field's usual values, as `simplified` gives them."""

    @cached_property
    def ranks(self) -> dict[str, int]:
        """The position of each usual name in `names`. A lower rank is a better match."""
        return {name: rank for rank, name in enumerate(dict.fromkeys(self.names.split()))}


@dataclass(frozen=True)
class Layout:
    """The fields of one kind of file."""

    kind: str
    fields: Mapping[str, Field]
    needs: Sequence[str]
    """The fields that a table must have. `buyer+seller|member+side` is met by either pair."""

    def unmet(self, found: Collection[str]) -> list[str]:
        """Returns the needs that the fields in `found` do not meet."""
        return [need for need in self.needs if not any(set(way.split("+")) <= set(found) for way in need.split("|"))]


@dataclass(frozen=True)
class Header:
    """A table's header row, and the columns in which its fields were found."""

    index: int
    """The header's index among the rows, or -1 if the table has none."""
    names: list[str]
    columns: dict[str, int]
    """The index of each field's column."""

    def label(self, column_index: int) -> str:
        """Returns a column's heading, or "column N" if it has none."""
        return self.names[column_index].strip() or f"column {column_index + 1}"

    @property
    def unused(self) -> list[int]:
        """The indexes of the columns that have a heading, but hold no field."""
        return [at for at, name in enumerate(self.names) if name.strip() and at not in self.columns.values()]

    def describe(self) -> str:
        """Returns a line for the user that says which column holds each field, and which are not used."""
        taken = ", ".join(f"{field} = {self.label(column_index)}" for field, column_index in self.columns.items())
        return taken + (f"; not used: {list_first(list(map(self.label, self.unused)), 12)}" if self.unused else "")


def list_first(names: Sequence[str], limit: int = 5) -> str:
    """Lists the first `limit` names for a message, and says how many more there are."""
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")


def simplified(name: str) -> str:
    """Returns a column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> str:
    """Splits a heading into lower-case words.

    `IBCommissionCurrency` and `ib_commission_currency` both give "ib commission currency".
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|[\W_]", " ", unicodedata.normalize("NFKC", name))
    return " ".join(spaced.casefold().split())


@lru_cache(maxsize=10_000)
def without_unit(name: str) -> str:
    """Simplifies a heading and drops any unit in brackets, so that `Rate (Rs)` is a rate.

    A scale is never dropped, so `Quantity (000s)` is not taken for a quantity.
    """
    scaled = re.search(r"(?i)[(\[].*(\d|%|thousand|million|lakh|crore|cent|pence|lots|\b(k|m|mn|mm|bn)\b)", name)
    return simplified(name if scaled else re.sub(r"\(.*\)|\[.*\]", "", name))


class Mappings:
    """The user's --column and --ignore-column options.

    It remembers which --column options were used, because a mistyped one must not pass.
    """

    def __init__(self, given: Mapping[str, str], layouts: Sequence[Layout], ignored: Sequence[str] = ()) -> None:
        self._given = given
        self._ignored = set(map(simplified, ignored)) - {""}
        self._kinds: set[str] = set()
        self._unused = {key for key, column in given.items() if column}
        self._home: dict[str, str] = {}
        """The kind of file that each key belongs to. A bare field belongs to the first layout that has it."""
        for layout in layouts:
            for field in layout.fields:
                self._home.setdefault(field, layout.kind)
                self._home[f"{layout.kind}.{field}"] = layout.kind
        for key in given.keys() - self._home.keys():
            fields = "; ".join(f"{layout.kind}: {', '.join(layout.fields)}" for layout in layouts)
            raise InputError(f"--column {key}=...: there is no such field. The fields are {fields}")

    def find(self, kind: str, field: str, names: Sequence[str]) -> list[int] | None:
        """Returns the indexes of the columns that the user chose for a field.

        The list is empty if the user said that there is none, or gave a number beyond the table. None leaves the field
        to its usual names.
        """
        key = next((key for key in (f"{kind}.{field}", field) if key in self._given), None)
        if key is None:
            return None
        column = self._given[key]
        if not column:
            return []
        if column.isdecimal() and self._home[key] == kind:
            return [int(column) - 1] if 0 < int(column) <= len(names) else []
        indexes = [at for at, name in enumerate(names) if name.strip() == column] or [
            at for at, name in enumerate(names) if simplified(column) and simplified(name) == simplified(column)
        ]
        return indexes or None

    def ignores(self, name: str) -> bool:
        return simplified(name) in self._ignored

    def confirm(self, kind: str, header: Header) -> None:
        """Records that a table was opened with this header, and marks the options that it matched as used."""
        self._kinds.add(kind)
        for field in header.columns:
            if self.find(kind, field, header.names):
                self._unused -= {f"{kind}.{field}", field}

    def check_all_used(self) -> None:
        """Raises InputError for a --column that matched no file.

        A `kind.field` is exempt if the run has no file of that kind, so that one config file serves runs with and
        without it.
        """
        for key in sorted(key for key in self._unused if "." not in key or self._home[key] in self._kinds):
            raise InputError(f"--column {key}={self._given[key]}: no file has that column")


def match_columns(layout: Layout, mappings: Mappings, names: list[str], body: Sequence[Row]) -> dict[str, list[int]]:
    """Returns the indexes of each field's best columns, taking `names` as the header.

    More than one is a tie. The user's choice comes first, then the usual names, and then vague names whose values in
    `body` fit.
    """
    mapped = {field: mappings.find(layout.kind, field, names) for field in layout.fields}
    claimed = {column_index for indexes in mapped.values() for column_index in indexes or ()}
    usual = {at: without_unit(name) for at, name in enumerate(names) if not (at in claimed or mappings.ignores(name))}
    by_name = _by_name(layout, mapped, usual, body)
    for field, described in layout.fields.items():
        vague = described.vague_names.split()
        for at in [at for at, name in usual.items() if name in vague and _mostly_matches(described.words, at, body)]:
            del usual[at]
            if mapped[field] is None and field not in by_name:
                mapped[field] = [at]
    by_values = _by_name(layout, mapped, usual, body)
    return by_values if len(layout.unmet(by_values)) <= len(layout.unmet(by_name)) else by_name


def _by_name(
    layout: Layout, mapped: Mapping[str, list[int] | None], names: Mapping[int, str], body: Sequence[Row]
) -> dict[str, list[int]]:
    """Completes `mapped` from the usual names. A column that has values beats an empty one, and then rank decides."""
    matches = {}
    for field, indexes in mapped.items():
        if indexes is None:
            usual = layout.fields[field].ranks
            ranks = {at: (not values(at, body), usual[name]) for at, name in names.items() if name in usual}
            indexes = [at for at, rank in ranks.items() if rank == min(ranks.values())]
        if indexes:
            matches[field] = indexes
    return matches


def values(column_index: int, rows: Sequence[Row]) -> list[str]:
    """Returns a column's cells that are not empty."""
    return [text for _, cells in rows if column_index < len(cells) and (text := cells[column_index].strip())]


def _mostly_matches(pattern: str, column_index: int, body: Sequence[Row]) -> bool:
    """Whether more than half of a column's values match `pattern`."""
    cells = values(column_index, body)
    return 2 * sum(bool(re.fullmatch(pattern, simplified(cell))) for cell in cells) > len(cells)


def find_header(file: str, sample: Sequence[Row], layout: Layout, mappings: Mappings) -> Header | None:
    """Returns the first row that names all the fields that the layout needs, or None.

    If no row does, but the columns given by number are enough, the result is a header with the index -1. Raises
    InputError if two columns tie for a field.
    """
    width = max(len(cells) for _, cells in sample)
    candidates = [*enumerate(sample[:MAX_TITLE_ROWS]), (-1, (0, [""] * width))]
    for index, (line, names) in candidates:
        matches = match_columns(layout, mappings, names, sample[index + 1 :])
        columns = {field: indexes[0] for field, indexes in matches.items()}
        is_data = index >= 0 and columns == _first_columns(match_columns(layout, mappings, [""] * len(names), ()))
        if layout.unmet(columns) or (is_data and any(names[at].strip()[:1].isdigit() for at in columns.values())):
            continue
        for field, indexes in matches.items():
            if len(indexes) > 1:
                raise InputError(
                    f"{file} line {line}: columns {indexes[0] + 1} and {indexes[1] + 1} could both be the {field}; "
                    f"choose with --column {layout.kind}.{field}={indexes[0] + 1}"
                )
        return Header(index, names, columns)
    return None


def _first_columns(matches: Mapping[str, list[int]]) -> dict[str, int]:
    return {field: indexes[0] for field, indexes in matches.items()}


def missing_columns(file: str, sample: Sequence[Row], layout: Layout, mappings: Mappings, hint: str = "") -> InputError:
    """Returns the error for a table with no usable header, which says what the likeliest row lacks."""
    lacks = [
        (layout.unmet(_first_columns(match_columns(layout, mappings, names, ()))), line, names)
        for line, names in sample[:MAX_TITLE_ROWS]
    ]
    unmet, line, names = min(lacks, key=lambda lack: (len(lack[0]), -len(lack[2])))
    wanted = "; ".join(need.replace("+", " and ").replace("|", ", or ") for need in unmet)
    ways = unmet[0].split("|") if unmet else ["FIELD"]
    example = f"{layout.kind}.{next((way for way in ways if '+' not in way), ways[0])}"
    among = list_first([repr(name[:40]) for name in names], 20)
    return InputError(
        f"{file} line {line or 1}: no column for {wanted or 'any field'} among {among}{hint}. "
        f"Name it with --column {example}=NAME, or by its number if there is no header"
    )


def likeness(name: str) -> str:
    """Returns a key that is equal for names that differ only in case, punctuation, leading zeros or a final ".0"."""
    return simplified(re.sub(r"\.0+$", "", name)).lstrip("0")
