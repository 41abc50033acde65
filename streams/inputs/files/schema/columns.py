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
    NAME = enum.auto()
    NUMBER = enum.auto()
    TIME = enum.auto()


@dataclass(frozen=True)
class Field:
    type: Type
    names: str
    """Its usual column names, as `simplified` gives them, the most telling first."""
    vague_names: str = ""
    """Names that mean this field only if most of the column's values are its `words`."""
    words: str = ""
    """A pattern."""

    @cached_property
    def ranks(self) -> dict[str, int]:
        return {name: rank for rank, name in enumerate(dict.fromkeys(self.names.split()))}


@dataclass(frozen=True)
class Layout:
    """The fields of one kind of file."""

    kind: str
    fields: Mapping[str, Field]
    needs: Sequence[str]
    """Each must be met. `buyer+seller|member+side` is met by either pair."""

    def unmet(self, found: Collection[str]) -> list[str]:
        return [need for need in self.needs if not any(set(way.split("+")) <= set(found) for way in need.split("|"))]


@dataclass(frozen=True)
class Header:
    """`index` is the header's place among the rows, and -1 if the table has none."""

    index: int
    names: list[str]
    columns: dict[str, int]

    def label(self, place: int) -> str:
        return self.names[place].strip() or f"column {place + 1}"

    @property
    def unused(self) -> list[int]:
        return [at for at, name in enumerate(self.names) if name.strip() and at not in self.columns.values()]

    def describe(self) -> str:
        taken = ", ".join(f"{field} = {self.label(place)}" for field, place in self.columns.items())
        return taken + (f"; not used: {some(list(map(self.label, self.unused)), 12)}" if self.unused else "")


def some(names: Sequence[str], limit: int = 5) -> str:
    return ", ".join(names[:limit]) + (f" and {len(names) - limit} more" if len(names) > limit else "")


def simplified(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> str:
    """`IBCommissionCurrency` and `ib_commission_currency` are both "ib commission currency"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|[\W_]", " ", unicodedata.normalize("NFKC", name))
    return " ".join(spaced.casefold().split())


@lru_cache(maxsize=10_000)
def without_unit(name: str) -> str:
    """`Rate (Rs)` is a rate. But `Quantity (000s)` is no quantity: a scale is never dropped."""
    scaled = re.search(r"(?i)[(\[].*(\d|%|thousand|million|lakh|crore|cent|pence|lots|\b(k|m|mn|mm|bn)\b)", name)
    return simplified(name if scaled else re.sub(r"\(.*\)|\[.*\]", "", name))


class Mappings:
    """What the user said with --column. It remembers which were used, because a mistyped one must not pass."""

    def __init__(self, given: Mapping[str, str], layouts: Sequence[Layout], ignored: Sequence[str] = ()) -> None:
        self._given, self._ignored = given, set(map(simplified, ignored)) - {""}
        self._kinds: set[str] = set()
        self._unused = {key for key, column in given.items() if column}
        self._home: dict[str, str] = {}
        for layout in layouts:
            for field in layout.fields:
                self._home.setdefault(field, layout.kind)
                self._home[f"{layout.kind}.{field}"] = layout.kind
        for key in given.keys() - self._home.keys():
            fields = "; ".join(f"{layout.kind}: {', '.join(layout.fields)}" for layout in layouts)
            raise InputError(f"--column {key}=...: there is no such field. The fields are {fields}")

    def find(self, kind: str, field: str, names: Sequence[str]) -> list[int] | None:
        """The columns that the user means for a field, or None if that is left to its usual names."""
        key = next((key for key in (f"{kind}.{field}", field) if key in self._given), None)
        if key is None:
            return None
        column = self._given[key]
        if not column:
            return []
        if column.isdecimal() and self._home[key] == kind:
            return [int(column) - 1] if 0 < int(column) <= len(names) else []
        places = [at for at, name in enumerate(names) if name.strip() == column] or [
            at for at, name in enumerate(names) if simplified(column) and simplified(name) == simplified(column)
        ]
        return places or None

    def ignores(self, name: str) -> bool:
        return simplified(name) in self._ignored

    def confirm(self, kind: str, header: Header) -> None:
        self._kinds.add(kind)
        for field in header.columns:
            if self.find(kind, field, header.names):
                self._unused -= {f"{kind}.{field}", field}

    def check_all_used(self) -> None:
        """One config file serves runs with and without a kind of file."""
        for key in sorted(key for key in self._unused if "." not in key or self._home[key] in self._kinds):
            raise InputError(f"--column {key}={self._given[key]}: no file has that column")


def match_columns(layout: Layout, mappings: Mappings, names: list[str], body: Sequence[Row]) -> dict[str, list[int]]:
    """Each field's best columns. More than one is a tie."""
    mapped = {field: mappings.find(layout.kind, field, names) for field in layout.fields}
    claimed = {place for places in mapped.values() for place in places or ()}
    usual = {at: without_unit(name) for at, name in enumerate(names) if not (at in claimed or mappings.ignores(name))}
    by_name = _by_name(layout, mapped, usual, body)
    for field, described in layout.fields.items():
        vague = described.vague_names.split()
        for at in [at for at, name in usual.items() if name in vague and _holds(described.words, at, body)]:
            del usual[at]
            if mapped[field] is None and field not in by_name:
                mapped[field] = [at]
    by_values = _by_name(layout, mapped, usual, body)
    return by_values if len(layout.unmet(by_values)) <= len(layout.unmet(by_name)) else by_name


def _by_name(
    layout: Layout, mapped: Mapping[str, list[int] | None], names: Mapping[int, str], body: Sequence[Row]
) -> dict[str, list[int]]:
    matches = {}
    for field, places in mapped.items():
        if places is None:
            usual = layout.fields[field].ranks
            ranks = {at: (not values(at, body), usual[name]) for at, name in names.items() if name in usual}
            places = [at for at, rank in ranks.items() if rank == min(ranks.values())]
        if places:
            matches[field] = places
    return matches


def values(place: int, rows: Sequence[Row]) -> list[str]:
    """A column's cells that are not empty."""
    return [text for _, cells in rows if place < len(cells) and (text := cells[place].strip())]


def _holds(pattern: str, place: int, body: Sequence[Row]) -> bool:
    cells = values(place, body)
    return 2 * sum(bool(re.fullmatch(pattern, simplified(cell))) for cell in cells) > len(cells)


def find_header(file: str, sample: Sequence[Row], layout: Layout, mappings: Mappings) -> Header | None:
    """The first row that names all that the layout needs; else no row, if columns given by number are enough."""
    width = max(len(cells) for _, cells in sample)
    candidates = [*enumerate(sample[:MAX_TITLE_ROWS]), (-1, (0, [""] * width))]
    for index, (line, names) in candidates:
        matches = match_columns(layout, mappings, names, sample[index + 1 :])
        columns = {field: places[0] for field, places in matches.items()}
        is_data = index >= 0 and columns == _first(match_columns(layout, mappings, [""] * len(names), ()))
        if layout.unmet(columns) or (is_data and any(names[at].strip()[:1].isdigit() for at in columns.values())):
            continue
        for field, places in matches.items():
            if len(places) > 1:
                raise InputError(
                    f"{file} line {line}: columns {places[0] + 1} and {places[1] + 1} could both be the {field}; "
                    f"choose with --column {layout.kind}.{field}={places[0] + 1}"
                )
        return Header(index, names, columns)
    return None


def _first(matches: Mapping[str, list[int]]) -> dict[str, int]:
    return {field: places[0] for field, places in matches.items()}


def missing_columns(file: str, sample: Sequence[Row], layout: Layout, mappings: Mappings, hint: str = "") -> InputError:
    """Says what the likeliest header lacks."""
    lacks = [
        (layout.unmet(_first(match_columns(layout, mappings, names, ()))), line, names)
        for line, names in sample[:MAX_TITLE_ROWS]
    ]
    unmet, line, names = min(lacks, key=lambda lack: (len(lack[0]), -len(lack[2])))
    wanted = "; ".join(need.replace("+", " and ").replace("|", ", or ") for need in unmet)
    ways = unmet[0].split("|") if unmet else ["FIELD"]
    example = f"{layout.kind}.{next((way for way in ways if '+' not in way), ways[0])}"
    among = some([repr(name[:40]) for name in names], 20)
    return InputError(
        f"{file} line {line or 1}: no column for {wanted or 'any field'} among {among}{hint}. "
        f"Name it with --column {example}=NAME, or by its number if there is no header"
    )


def likeness(name: str) -> str:
    """The same for names that differ only in case, punctuation or leading zeros."""
    return simplified(re.sub(r"\.0+$", "", name)).lstrip("0")
