"""Reads tables of risk factors, which have one row for each instrument of each factor, with its weight."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from riskcore.events import MAX_AMOUNT
from streams.errors import InputError
from streams.inputs.files.cells import Row
from streams.inputs.files.formats.tables import SAMPLE_LINES, Table, open_table
from streams.inputs.files.inputs import Inputs, Note
from streams.inputs.files.schema import columns
from streams.inputs.files.schema.columns import Field, Layout, Type
from streams.inputs.files.schema.layouts import PRICES
from streams.inputs.files.sources import find_sources
from streams.inputs.files.values.records import Records

_LAYOUT = Layout(
    "factors",
    {
        "factor": Field(Type.NAME, "factor factorname sector index name"),
        "instrument": PRICES.fields["instrument"],
        "weight": Field(Type.NUMBER, "weight weighting"),
    },
    needs=("factor", "instrument", "weight"),
)


def read_factors(paths: Iterable[Path], inputs: Inputs, note: Note) -> dict[str, dict[str, float]]:
    """Returns each factor's weights by instrument.

    One bad row raises InputError, since without it the factor would be a different one.
    """
    factors: dict[str, dict[str, float]] = {}
    spellings: dict[str, str] = {}
    for source in find_sources(paths):
        for line, (factor, instrument, weight) in _rows(open_table(source, inputs, note), inputs, note):
            if (first := spellings.setdefault(columns.simplified(factor) or factor, factor)) != factor:
                raise InputError(
                    f"{source.name} line {line}: factors {first!r} and {factor!r} look alike; "
                    "spell them the same, or give them names that differ in a letter or a digit"
                )
            if instrument in factors.setdefault(factor, {}):
                raise InputError(
                    f"{source.name} line {line}: factor {factor!r} has a weight for {instrument!r} already"
                )
            factors[factor][instrument] = weight
    return factors


def _rows(table: Table, inputs: Inputs, note: Note) -> list[tuple[int, tuple[str, str, float]]]:
    """Returns the factor, instrument and weight in each row, with its line."""
    sample = list(islice(table.rows(), SAMPLE_LINES))
    header = columns.find_header(table.name, sample, _LAYOUT, columns.Mappings({}, [_LAYOUT])) if sample else None
    if not header or len(sample) == header.index + 1:
        raise InputError(f"{table.name}: needs a header of factor, instrument and weight, with rows under it")
    note(f"{table.name}: factors: {header.describe()}")
    records = Records(table, sample, header, _LAYOUT, inputs)

    def build(row: Row) -> list[tuple[str, str, float]]:
        if abs(weight := records.number(row, "weight")) > MAX_AMOUNT:
            raise ValueError(f"weight {weight} is beyond {MAX_AMOUNT:g}")
        return [(records.name(row, "factor"), records.name(row, "instrument"), float(weight))]

    return list(records.convert_all(build))
