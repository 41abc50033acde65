"""Results as Polars frames, whose columns and types are the same however few rows there are."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import msgspec
import polars as pl
from msgspec import inspect

from riskcore.analysis.scenario import MemberShift

_PLAIN: dict[type, Any] = {
    inspect.FloatType: pl.Float64,
    inspect.IntType: pl.Int64,
    inspect.BoolType: pl.Boolean,
    inspect.StrType: pl.String,
    inspect.LiteralType: pl.String,
    inspect.DateType: pl.Date,
    inspect.DateTimeType: pl.Datetime("us", "UTC"),
}


def of_rows(rows: Sequence[Sequence[object]], columns: Mapping[str, type]) -> pl.DataFrame:
    return pl.DataFrame(rows, schema=columns, orient="row")


def of_structs(items: Iterable[Any], kind: type[msgspec.Struct], without: Sequence[str] = ()) -> pl.DataFrame:
    """Returns a frame with a row for each struct, and a column for each field that is not in `without`.

    A field that is neither a plain value nor a list of plain values becomes JSON text.
    """
    described = inspect.type_info(kind)
    items = list(items)
    columns = []
    assert isinstance(described, inspect.StructType)
    for field in (each for each in described.fields if each.name not in without):
        values = [None if (value := getattr(each, field.name)) is msgspec.UNSET else value for each in items]
        if not (dtype := _dtype(field.type)):
            values = [None if value is None else msgspec.json.encode(value).decode() for value in values]
        columns.append(pl.Series(field.name, values, dtype or pl.String))
    return pl.DataFrame(columns)


def of_shifts(members: Sequence[MemberShift]) -> pl.DataFrame:
    """Returns a frame of each member's Margin(A), requirement and shortfall, before and after a scenario."""
    names = [(figure, when) for figure in ("margin_a", "requirement", "shortfall") for when in ("before", "after")]
    rows = [(each.member, *(getattr(getattr(each, figure), when) for figure, when in names)) for each in members]
    return of_rows(rows, {"member": str, **{f"{figure}_{when}": float for figure, when in names}})


def _dtype(kind: inspect.Type) -> Any:
    """Returns the Polars type for a msgspec type, or None if there is no plain one."""
    if isinstance(kind, inspect.Metadata):
        return _dtype(kind.type)
    if isinstance(kind, inspect.UnionType):
        kinds = {_dtype(each) for each in kind.types if not isinstance(each, inspect.NoneType)}
        return kinds.pop() if len(kinds) == 1 else None
    if isinstance(kind, inspect.CollectionType):
        return (item := _dtype(kind.item_type)) and pl.List(item)
    return _PLAIN.get(type(kind))
