"""History points: the book as it was at the end of each minute, at each close, and at each step of a member's call.

A point is read from the kernel, which passes through every event. So points do not depend on the size of batches.

The point of a minute or a close is *whole*: it has every member. The point of a call has only the members concerned.
To save room, most whole points have only the positions that have changed since the whole point before. Every so often
one is a *base*, which has all positions.
"""

import datetime as dt
from collections import deque
from collections.abc import Sequence
from typing import Literal, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from riskcore.engine import figures
from riskcore.engine.margin_table import MarginTable
from riskcore.kernel import RunningSums, defined
from riskcore.model.book import Floats, Indices
from riskcore.outputs import Call, Figures, Margin
from riskcore.state import State
from riskcore.state.calendar import moment

MAX_POSITIONS = 1_000_000
"""The history of a book with more positions than this has its figures, and not its positions."""

# A base comes every `_POINTS_PER_BASE` whole points, and one point later for every `_POSITIONS_PER_POINT` positions.
_POINTS_PER_BASE = 60
_POSITIONS_PER_POINT = 2_000

_FLOAT = "<f8"
_INDEX = "<i4"

_PeakReader = Literal["point", "outcome"]
_NO_PEAK = -1.0


class OpenPosition(msgspec.Struct, frozen=True, kw_only=True):
    """What an account has yet to settle. `price` is in the instrument's currency, and `value` in the book's."""

    account: str
    instrument: str
    quantity: float
    price: float | None
    value: float | None
    """The quantity at its price. This and `price` are null while a rate or a price is missing."""


class MemberFigures(Margin, frozen=True, kw_only=True):
    """A member's `margins` message, with its open call and its positions. Those are null where they were not kept."""

    call: Call | None
    positions: list[OpenPosition] | None

    @classmethod
    def of(cls, margin: Margin, calls: Sequence[Call], positions: list[OpenPosition] | None) -> Self:
        """Joins a member's margin and positions with its own call among `calls`, if it has one."""
        call = next((call for call in calls if call.member == margin.member), None)
        return cls(**msgspec.structs.asdict(margin), call=call, positions=positions)


class Holdings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The positions of a history point, as a sparse matrix of instruments x accounts, and the instruments' prices.

    Each field of bytes is a little-endian array, of 64-bit floats or of 32-bit indexes.
    """

    since: int | None
    """The `seq` of the whole point before, if only the quantities that have changed since it are given. Else None."""
    instruments: list[str]
    accounts: list[tuple[str, str]]
    """The member and the name of each account."""
    unit_values: bytes
    """For each of `instruments`, what one unit is worth in the book's currency."""
    scales: bytes
    """For each of `instruments`, what one point of its price is worth in the book's currency. 0 if that is unknown."""
    rows: bytes
    """For each position, the index of its instrument in `instruments`."""
    columns: bytes
    """For each position, the index of its account in `accounts`."""
    quantities: bytes
    """For each position, its quantity. Among changes, 0 is a position that has gone."""

    def of(self, member: str) -> dict[tuple[str, str], float]:
        """Returns one member's quantities, by the names of the account and the instrument."""
        rows = np.frombuffer(self.rows, _INDEX)
        columns = np.frombuffer(self.columns, _INDEX)
        quantities = np.frombuffer(self.quantities, _FLOAT)
        own_columns = [column for column, (owner, _) in enumerate(self.accounts) if owner == member]
        is_own = np.isin(columns, own_columns)
        cells = zip(columns[is_own].tolist(), rows[is_own].tolist(), quantities[is_own].tolist(), strict=True)
        return {(self.accounts[column][1], self.instruments[row]): quantity for column, row, quantity in cells}

    def valued(self, quantities: dict[tuple[str, str], float]) -> list[OpenPosition]:
        """Values quantities, as `of` gives them, at the prices of this point. The largest position comes first."""
        unit_values = dict(zip(self.instruments, np.frombuffer(self.unit_values, _FLOAT).tolist(), strict=True))
        scales = dict(zip(self.instruments, np.frombuffer(self.scales, _FLOAT).tolist(), strict=True))
        positions = []
        for (account, instrument), quantity in quantities.items():
            if not quantity:
                continue
            price = value = None
            if scale := scales.get(instrument):
                price = unit_values[instrument] / scale
                value = quantity * unit_values[instrument]
            positions.append(
                OpenPosition(account=account, instrument=instrument, quantity=quantity, price=price, value=value)
            )
        return sorted(positions, key=_largest_first)


def _largest_first(position: OpenPosition) -> tuple[float, str, str]:
    return -abs(position.value or 0.0), position.account, position.instrument


class HistoryPoint(msgspec.Struct, frozen=True, kw_only=True):
    """The figures, calls and positions after one event. The history stores it as it stands."""

    seq: int
    time: float
    """The book's time, in POSIX seconds."""
    last_close: dt.date
    """The date of the last close by then, this point's own included."""
    closed: dt.date | None = None
    """The date that was closed, if this is the point of a close."""
    is_whole: bool
    """Whether it has every member, and not only those whose calls have changed."""
    crowdix: float | None = None
    """CrowdIx, in a whole point. While buys and sells differ, it is the lowest that CrowdIx has lately been."""
    peak: float | None = None
    """The highest CrowdIx since the whole point before."""
    margin_table: MarginTable = msgspec.field(name="sheet")
    calls: list[Call]
    """The open calls of the members in `margin_table`."""
    holdings: Holdings | None
    """The positions of the members in `margin_table`. None if the book has more than `MAX_POSITIONS`."""
    settled: dict[str, tuple[float, float]] = {}
    """At a close, each member's `variation_margin` and `presumed_paid`."""

    def margin(self, member: str) -> Margin | None:
        """Returns a member's `margins` message as of this point, or None if the point does not have the member."""
        for margin in self.margin_table.margins(self.seq, moment(self.time)):
            if margin.member == member:
                variation, presumed = self.settled.get(member, (0.0, 0.0))
                return replace(margin, closed=self.closed, variation_margin=variation, presumed_paid=presumed)
        return None


def read_member(state: State, sums: RunningSums, name: str) -> MemberFigures:
    """Returns a member's present figures, call and positions, in the form in which the history gives past ones."""
    members = [state.members.numbers[name]]
    margin_table = MarginTable.of(state, sums, members, state.incomplete())
    holdings = _holdings_of(state, sums, members)
    (margin,) = margin_table.margins(state.seq, moment(state.calendar.now))
    calls = figures.read_calls(state, sums, margin_table)
    return MemberFigures.of(margin, calls, holdings.valued(holdings.of(name)))


def _holdings_of(state: State, sums: RunningSums, members: Sequence[int]) -> Holdings:
    """Returns all positions of some members, with only the accounts that they have and the instruments they hold."""
    arrays = sums.arrays
    accounts = np.flatnonzero(np.isin(arrays.owner[: sums.scalars["accounts"]], members))
    book_rows, columns = np.nonzero(arrays.quantity[:, accounts])
    instruments, rows = np.unique(book_rows, return_inverse=True)
    return Holdings(
        since=None,
        instruments=[state.market.instruments.listed[row] for row in instruments.tolist()],
        accounts=[state.accounts.listed[account] for account in accounts.tolist()],
        unit_values=_pack_floats(arrays.unit_value[instruments]),
        scales=_pack_floats(arrays.scale[instruments]),
        rows=_pack_indexes(rows),
        columns=_pack_indexes(columns),
        quantities=_pack_floats(arrays.quantity[book_rows, accounts[columns]]),
    )


def _pack_floats(values: Floats) -> bytes:
    return values.astype(_FLOAT, copy=False).tobytes()


def _pack_indexes(values: Indices) -> bytes:
    return values.astype(_INDEX).tobytes()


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
        holdings = _holdings_of(self._state, self._sums, members)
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
        while len(changes) > 1 and changes[1][0] <= self._sums.at[0]:
            changes.popleft()
        _, incomplete = changes[0]
        return MarginTable.of(self._state, self._sums, members, incomplete)

    def _point(self, margin_table: MarginTable, holdings: Holdings | None, is_whole: bool) -> HistoryPoint:
        """Returns a point at the kernel's last event, with the fields that every point has."""
        seq, now = self._sums.at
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
        crowdix = defined(scalars["crowdix"] if scalars["is_balanced"] else scalars["lowest_crowdix"])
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
        self._recorded_seq = self._sums.at[0]
        self._points_until_base -= 1

        names = self._instrument_names(rows)
        return Holdings(
            since=since,
            instruments=names,
            accounts=self._state.accounts.listed[: self._sums.scalars["accounts"]],
            unit_values=_pack_floats(self._sums.arrays.unit_value[: len(names)]),
            scales=_pack_floats(self._sums.arrays.scale[: len(names)]),
            rows=_pack_indexes(rows),
            columns=_pack_indexes(columns),
            quantities=_pack_floats(quantities),
        )

    def _instrument_names(self, changed_rows: Indices) -> list[str]:
        """Returns the instruments' names, up to the last that the kernel can value or that is in `changed_rows`.

        The state may list more already, being ahead of the kernel.
        """
        valued_rows = np.flatnonzero(self._sums.arrays.scale)
        last_row = max([-1, *valued_rows[-1:].tolist(), *changed_rows[-1:].tolist()])
        return self._state.market.instruments.listed[: last_row + 1]
