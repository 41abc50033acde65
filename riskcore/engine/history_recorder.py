"""Takes the history points of a running engine, and keeps them until they are published."""

from collections import deque
from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec.structs import replace

from riskcore.engine import figures
from riskcore.engine.history_points import (
    HistoryPoint,
    Holdings,
    pack_floats,
    pack_indexes,
    read_holdings,
)
from riskcore.engine.margin_table import MarginTable
from riskcore.kernel import RunningSums, crowdix_or_none
from riskcore.model.book import Indices
from riskcore.outputs import Figures
from riskcore.state import State

MAX_POSITIONS = 1_000_000
"""The history of a book with more positions than this has its figures, and not its positions."""

# A base comes every `_POINTS_PER_BASE` whole points, and one point later for every `_POSITIONS_PER_POINT` positions.
_POINTS_PER_BASE = 60
_POSITIONS_PER_POINT = 2_000

_PeakReader = Literal["point", "outcome"]
_NO_PEAK = -1.0


class HistoryRecorder:
    """Collects history points until they are taken.

    Within a batch the state runs ahead of the kernel. A point is of the kernel's last event, so the recorder itself
    remembers what it needs of the state as of that event.
    """

    def __init__(self, state: State, sums: RunningSums) -> None:
        self._state = state
        self._sums = sums
        self._points: list[HistoryPoint] = []
        self._last_close = state.calendar.last_close
        self._peaks: dict[_PeakReader, float] = {"point": _NO_PEAK, "outcome": _NO_PEAK}
        """The highest CrowdIx since each reader last took it."""
        self._incomplete = deque([(0, state.incomplete())])
        """The members whose figures are incomplete, from each seq on at which they changed."""
        self.start_afresh()

    def start_afresh(self) -> None:
        """Makes the next whole point a base, so that it depends on no earlier point."""
        self._recorded_quantities = np.zeros((0, 0))
        """The positions as of the last whole point."""
        self._recorded_seq = 0
        self._points_until_base = 0
        self._last_minute: object = None
        """What the last point had, if it was that of a minute. A minute that has the same is left out."""

    def take(self) -> list[HistoryPoint]:
        """Returns the points since the last call, and forgets them."""
        points = self._points
        self._points = []
        return points

    def take_peak(self) -> float | None:
        """Returns the highest CrowdIx since the last call, for the outcome of a batch."""
        return self._take_peak("outcome")

    def note_missing(self) -> None:
        """Notes which members' figures are incomplete after the state's last event, if that has changed."""
        _, known = self._incomplete[-1]
        if not (self._state.missing or known):
            return
        incomplete = self._state.incomplete()
        if incomplete != known:
            self._incomplete.append((self._state.seq, incomplete))

    def note_members(self, members: list[int]) -> None:
        """Adds a point of only these members, whose calls have changed."""
        margin_table = self._margin_table(members)
        holdings = read_holdings(self._state, self._sums, members)
        self._points.append(self._point(margin_table, holdings, is_whole=False))
        self._last_minute = None

    def note_minute(self) -> None:
        """Adds a whole point at the end of a minute, unless nothing has changed in it."""
        arrays = self._sums.arrays
        peak = self._take_peak("point")
        member_count = int(arrays.owner[: self._sums.scalars["accounts"]].max(initial=-1)) + 1
        margin_table = self._margin_table(range(member_count))
        minute = (margin_table, peak, arrays.unit_value.tobytes())
        if minute != self._last_minute:
            self._points.append(self._whole_point(margin_table, peak))
            self._last_minute = minute

    def note_close(self, close: Figures) -> None:
        """Adds a whole point for a close, which has these figures."""
        self._last_close = self._state.calendar.last_close
        self._last_minute = None
        settled = {margin.member: (margin.variation_margin, margin.presumed_paid) for margin in close.margins}
        margin_table = self._margin_table(range(len(close.margins)))
        point = self._whole_point(margin_table, self._take_peak("point"))
        self._points.append(replace(point, closed=self._last_close, settled=settled))

    def _take_peak(self, reader: _PeakReader) -> float | None:
        """Returns the highest CrowdIx since this reader last asked.

        The kernel has one peak, which reading resets, and both the points and the outcomes want their own.
        """
        kernel_peak = self._sums.take_peak()
        if kernel_peak is not None:
            self._peaks = {name: max(peak, kernel_peak) for name, peak in self._peaks.items()}
        peak = self._peaks[reader]
        self._peaks[reader] = _NO_PEAK
        return None if peak < 0 else peak

    def _margin_table(self, members: Sequence[int]) -> MarginTable:
        """Returns these members' figures as of the kernel's last event."""
        changes = self._incomplete
        while len(changes) > 1 and changes[1][0] <= self._sums.seq_and_time[0]:
            changes.popleft()
        _, incomplete = changes[0]
        return MarginTable.of(self._state, self._sums, members, incomplete)

    def _point(self, margin_table: MarginTable, holdings: Holdings | None, is_whole: bool) -> HistoryPoint:
        """Returns a point at the kernel's last event, with the fields that every point has."""
        seq, now = self._sums.seq_and_time
        return HistoryPoint(
            seq=seq,
            time=now,
            last_close=self._last_close,
            is_whole=is_whole,
            margin_table=margin_table,
            calls=figures.read_calls(self._state, self._sums, margin_table),
            holdings=holdings,
        )

    def _whole_point(self, margin_table: MarginTable, peak: float | None) -> HistoryPoint:
        scalars = self._sums.scalars
        # A trade of which only one side has been reported must not be drawn as a spike.
        crowdix = crowdix_or_none(scalars["crowdix"] if scalars["is_balanced"] else scalars["lowest_crowdix"])
        point = self._point(margin_table, self._record_holdings(), is_whole=True)
        return replace(point, crowdix=crowdix, peak=peak)

    def _record_holdings(self) -> Holdings | None:
        """Returns the positions for a whole point: those that have changed since the last, or all if a base is due.

        It returns None if a base is due and the book has too many positions.
        """
        held = self._sums.arrays.quantity
        since: int | None = self._recorded_seq
        if self._recorded_quantities.shape != held.shape or not self._points_until_base:
            count = int(np.count_nonzero(held))
            if count > MAX_POSITIONS:
                self.start_afresh()
                return None
            since = None
            self._recorded_quantities = np.zeros_like(held)
            self._points_until_base = _POINTS_PER_BASE + count // _POSITIONS_PER_POINT

        rows, columns = np.divmod(np.flatnonzero(held != self._recorded_quantities), held.shape[1])
        quantities = held[rows, columns]
        self._recorded_quantities[rows, columns] = quantities
        self._recorded_seq = self._sums.seq_and_time[0]
        self._points_until_base -= 1

        names = self._instrument_names(rows)
        return Holdings(
            since=since,
            instruments=names,
            accounts=self._state.accounts.listed[: self._sums.scalars["accounts"]],
            unit_values=pack_floats(self._sums.arrays.unit_value[: len(names)]),
            scales=pack_floats(self._sums.arrays.scale[: len(names)]),
            rows=pack_indexes(rows),
            columns=pack_indexes(columns),
            quantities=pack_floats(quantities),
        )

    def _instrument_names(self, changed_rows: Indices) -> list[str]:
        """Returns the instruments' names, up to the last that the kernel can value or that is in `changed_rows`.

        The state may list more already, being ahead of the kernel.
        """
        valued_rows = np.flatnonzero(self._sums.arrays.scale)
        last_row = max([-1, *valued_rows[-1:].tolist(), *changed_rows[-1:].tolist()])
        return self._state.market.instruments.listed[: last_row + 1]
