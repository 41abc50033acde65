"""Opens a run's tables, with what the user has said about their columns and rows."""

from collections.abc import Sequence
from itertools import islice

from riskcore.events import Event, Unreadable
from streams.inputs.files.cells import Row
from streams.inputs.files.formats.tables import Table
from streams.inputs.files.inputs import Inputs, Note
from streams.inputs.files.readers import unused_columns
from streams.inputs.files.schema import columns
from streams.inputs.files.schema.columns import Header, Layout
from streams.inputs.files.schema.filters import Filters
from streams.inputs.files.schema.layouts import LAYOUTS
from streams.inputs.files.values.records import Records

SAMPLE_ROWS = 1_000


class ReadingObserver:
    """Is notified of how each file is read.

    This base class writes a one-line note, and only once for a folder of files that are alike.
    """

    def __init__(self, note: Note) -> None:
        self._note = note
        self._noted = set[str]()

    def opened(self, file: str, kind: str, choice: str, records: Records | None = None) -> None:
        """Called for each table or log, with its kind and a line, `choice`, that says how it was taken."""
        if (description := f"{kind}: {choice}") not in self._noted:
            self._noted.add(description)
            self._note(f"{file}: {description}")

    def read(self, file: str, line: int, event: Event | Unreadable) -> None:
        """Called for each event, in the order of its file."""


class TableOpener:
    """Opens tables as `Records`, applying --column and --where and checking the unused columns."""

    def __init__(self, inputs: Inputs, note: Note, observer: ReadingObserver) -> None:
        self.mappings = columns.Mappings(inputs.columns, LAYOUTS, inputs.ignored_columns)
        self._filters = Filters(inputs.where, [layout.kind for layout in LAYOUTS])
        self._inputs = inputs
        self._note = note
        self._observer = observer
        self._filtered: list[Records] = []

    def sample(self, table: Table) -> list[Row]:
        """Returns the table's first rows, and notes if it has none."""
        sample = list(islice(table.rows(), SAMPLE_ROWS))
        if not sample:
            self._note(f"{table.name}: is empty")
        return sample

    def open(self, table: Table, layout: Layout) -> Records | None:
        """Finds the table's header and returns its records, or None if the table is empty."""
        if not (sample := self.sample(table)):
            return None
        if not (header := columns.find_header(table.name, sample, layout, self.mappings)):
            raise columns.missing_columns(table.name, sample, layout, self.mappings)
        return self.records(table, sample, header, layout)

    def records(self, table: Table, sample: Sequence[Row], header: Header, layout: Layout, taken: str = "") -> Records:
        """Returns the records under a header that has been found. `taken` replaces the header's own description."""
        self.mappings.confirm(layout.kind, header)
        if len(sample) == header.index + 1:
            self._note(f"{table.name}: is empty but for its header")
        keeps = self._filters.for_table(layout.kind, header.names)
        records = Records(table, sample, header, layout, self._inputs, keeps)
        self._filtered += [records] if keeps else []
        self._observer.opened(table.name, layout.kind, taken or header.describe(), records)
        if not records.is_wide:
            unused_columns.check_unused(records, layout, self.mappings, self._inputs)
        return records

    def finish(self) -> None:
        """Checks that every --column and --where was used, and notes how many rows were left out."""
        self.mappings.check_all_used()
        self._filters.check_all_used()
        if self._filtered:
            self._note(f"rows left out by --where: {sum(records.left_out for records in self._filtered):,}")
