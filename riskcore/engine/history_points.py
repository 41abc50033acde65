"""The book as it was: at the end of each minute, at each close, and for a member at each step of its call.

A moment is read from the kernel, which passes through every event. So moments do not depend on the size of batches.
"""

import datetime as dt
from collections import deque
from collections.abc import Sequence
from typing import Any, Self

import msgspec
import numpy as np
from msgspec.structs import replace

from riskcore.engine import figures
from riskcore.engine.margin_table import MarginTable
from riskcore.kernel import RunningSums, defined
from riskcore.model.book import Indices
from riskcore.outputs import Call, Figures, Margin
from riskcore.state import State
from riskcore.state.calendar import moment

MAX_POSITIONS = 1_000_000
"""A book with more keeps its figures, and not its positions."""
_POINTS_PER_BASE, _POSITIONS_PER_POINT = 60, 2_000
"""All positions are written out after so many moments with only their changes, and later in a large book."""


class OpenPosition(msgspec.Struct, frozen=True, kw_only=True):
    """What an account has yet to settle. `price` is in the instrument's currency, and `value` in the book's."""

    account: str
    instrument: str
    quantity: float
    price: float | None
    value: float | None
    """Null while a rate or a price is missing."""


class MemberFigures(Margin, frozen=True, kw_only=True):
    """A member's `margins` message, with its open call and its positions. Those are null where they were not kept."""

    call: Call | None
    positions: list[OpenPosition] | None

    @classmethod
    def of(cls, margin: Margin, calls: Sequence[Call], positions: list[OpenPosition] | None) -> Self:
        call = next((each for each in calls if each.member == margin.member), None)
        return cls(**msgspec.structs.asdict(margin), call=call, positions=positions)


class Holdings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The numbers are little-endian arrays: of floats, and of 32-bit places in the two lists."""

    since: int | None
    """If it is given, these are only the quantities that have changed since the whole moment with this `seq`."""
    instruments: list[str]
    accounts: list[tuple[str, str]]
    unit_values: bytes
    scales: bytes
    rows: bytes
    columns: bytes
    quantities: bytes

    def of(self, member: str) -> dict[tuple[str, str], float]:
        """By account and instrument."""
        rows, columns = (np.frombuffer(each, "<i4") for each in (self.rows, self.columns))
        own = np.isin(columns, [place for place, (owner, _) in enumerate(self.accounts) if owner == member])
        cells = zip(
            columns[own].tolist(), rows[own].tolist(), np.frombuffer(self.quantities, "<f8")[own].tolist(), strict=True
        )
        return {(self.accounts[column][1], self.instruments[row]): quantity for column, row, quantity in cells}

    def valued(self, quantities: dict[tuple[str, str], float]) -> list[OpenPosition]:
        """At the prices of this moment, the largest first."""
        values, scales = (np.frombuffer(each, "<f8").tolist() for each in (self.unit_values, self.scales))
        units, positions = dict(zip(self.instruments, zip(values, scales, strict=True), strict=True)), []
        for (account, name), quantity in quantities.items():
            if quantity:
                unit, scale = units.get(name, (0.0, 0.0))
                price, value = (unit / scale, quantity * unit) if scale else (None, None)
                positions.append(
                    OpenPosition(account=account, instrument=name, quantity=quantity, price=price, value=value)
                )
        return sorted(positions, key=lambda each: (-abs(each.value or 0.0), each.account, each.instrument))


class HistoryPoint(msgspec.Struct, frozen=True, kw_only=True):
    seq: int
    time: float
    last_close: dt.date
    closed: dt.date | None = None
    is_whole: bool
    """Whether it has every member, or only those with news of their calls."""
    crowdix: float | None = None
    peak: float | None = None
    """The highest CrowdIx since the whole moment before."""
    margin_table: MarginTable = msgspec.field(name="sheet")
    calls: list[Call]
    holdings: Holdings | None
    settled: dict[str, tuple[float, float]] = {}
    """At a close, each member's `variation_margin` and `presumed_paid`."""

    def margin(self, member: str) -> Margin | None:
        found = next(
            (each for each in self.margin_table.margins(self.seq, moment(self.time)) if each.member == member), None
        )
        variation, presumed = self.settled.get(member, (0.0, 0.0))
        return found and replace(found, closed=self.closed, variation_margin=variation, presumed_paid=presumed)


def read_member(state: State, sums: RunningSums, name: str) -> MemberFigures:
    members = [state.members.numbers[name]]
    margin_table, holdings = (
        MarginTable.of(state, sums, members, state.incomplete()),
        _holdings_of(state, sums, members),
    )
    (margin,) = margin_table.margins(state.seq, moment(state.calendar.now))
    return MemberFigures.of(margin, figures.read_calls(state, sums, margin_table), holdings.valued(holdings.of(name)))


def _holdings_of(state: State, sums: RunningSums, members: Sequence[int]) -> Holdings:
    k = sums.arrays
    accounts = np.flatnonzero(np.isin(k.owner[: sums.scalars["accounts"]], members))
    rows, columns = np.nonzero(k.quantity[:, accounts])
    instruments, places = np.unique(rows, return_inverse=True)
    return Holdings(
        since=None,
        instruments=[state.market.instruments.listed[row] for row in instruments.tolist()],
        accounts=[state.accounts.listed[account] for account in accounts.tolist()],
        **_numbers(sums, instruments, places, columns, k.quantity[rows, accounts[columns]]),
    )


def _numbers(
    sums: RunningSums, instruments: Indices | slice, rows: Indices, columns: Indices, held: Any
) -> dict[str, bytes]:
    floats = {
        "unit_values": sums.arrays.unit_value[instruments],
        "scales": sums.arrays.scale[instruments],
        "quantities": held,
    }
    places = {"rows": rows.astype("<i4").tobytes(), "columns": columns.astype("<i4").tobytes()}
    return {name: each.astype("<f8", copy=False).tobytes() for name, each in floats.items()} | places


class HistoryRecorder:
    def __init__(self, state: State, sums: RunningSums) -> None:
        self._state, self._sums, self._last_close = state, sums, state.calendar.last_close
        self._points: list[HistoryPoint] = []
        self._peaks = {"moment": -1.0, "outcome": -1.0}
        self._incomplete = deque([(0, state.incomplete())])
        """From each seq on. The state has it too, but may be ahead of the kernel."""
        self.start_afresh()

    def start_afresh(self) -> None:
        """The next whole moment will rest on no earlier one."""
        self._held, self._seq, self._changes_left = np.zeros((0, 0)), 0, 0
        self._seen: object = None

    def take(self) -> list[HistoryPoint]:
        points, self._points = self._points, []
        return points

    def take_peak(self, taker: str = "outcome") -> float | None:
        """The kernel has one peak, and both a moment and an outcome want the highest since their last."""
        if (peak := self._sums.take_peak()) is not None:
            self._peaks = {each: max(highest, peak) for each, highest in self._peaks.items()}
        highest, self._peaks[taker] = self._peaks[taker], -1.0
        return None if highest < 0 else highest

    def note_missing(self) -> None:
        state, (_, known) = self._state, self._incomplete[-1]
        if (state.missing or known) and (now := state.incomplete()) != known:
            self._incomplete.append((state.seq, now))

    def note_members(self, members: list[int]) -> None:
        self._note(self._margin_table(members), is_whole=False, holdings=_holdings_of(self._state, self._sums, members))
        self._seen = None

    def note_minute(self) -> None:
        """One in which nothing has changed is left out."""
        k, peak = self._sums.arrays, self.take_peak("moment")
        margin_table = self._margin_table(range(int(k.owner[: self._sums.scalars["accounts"]].max(initial=-1)) + 1))
        if (seen := (margin_table, peak, k.unit_value.tobytes())) != self._seen:
            self._note_whole(margin_table, peak=peak)
            self._seen = seen

    def note_close(self, close: Figures) -> None:
        self._last_close, self._seen = self._state.calendar.last_close, None
        settled = {each.member: (each.variation_margin, each.presumed_paid) for each in close.margins}
        margin_table = self._margin_table(range(len(close.margins)))
        self._note_whole(margin_table, peak=self.take_peak("moment"), closed=self._last_close, settled=settled)

    def _margin_table(self, members: Sequence[int]) -> MarginTable:
        incomplete = self._incomplete
        while len(incomplete) > 1 and incomplete[1][0] <= self._sums.at[0]:
            incomplete.popleft()
        return MarginTable.of(self._state, self._sums, members, incomplete[0][1])

    def _note(self, margin_table: MarginTable, **more: Any) -> None:
        (seq, now), calls = self._sums.at, figures.read_calls(self._state, self._sums, margin_table)
        self._points.append(
            HistoryPoint(seq=seq, time=now, last_close=self._last_close, margin_table=margin_table, calls=calls, **more)
        )

    def _note_whole(self, margin_table: MarginTable, **more: Any) -> None:
        scalars = self._sums.scalars
        # Half a trade must not be drawn as a spike.
        crowdix = defined(scalars["crowdix"] if scalars["is_balanced"] else scalars["lowest_crowdix"])
        self._note(margin_table, is_whole=True, crowdix=crowdix, holdings=self._all_holdings(), **more)

    def _all_holdings(self) -> Holdings | None:
        state, sums, held = self._state, self._sums, self._sums.arrays.quantity
        since: int | None = self._seq
        if self._held.shape != held.shape or not self._changes_left:
            if (count := np.count_nonzero(held)) > MAX_POSITIONS:
                self.start_afresh()
                return None
            self._held, since = np.zeros_like(held), None
            self._changes_left = _POINTS_PER_BASE + int(count) // _POSITIONS_PER_POINT
        rows, columns = np.divmod(np.flatnonzero(held != self._held), held.shape[1])
        self._held[rows, columns] = quantities = held[rows, columns]
        self._seq, self._changes_left = sums.at[0], self._changes_left - 1
        # The state may list more already, being ahead of the kernel.
        listed = slice(max([-1, *np.flatnonzero(sums.arrays.scale)[-1:].tolist(), *rows[-1:].tolist()]) + 1)
        names = state.market.instruments.listed[listed]
        numbers = _numbers(sums, slice(len(names)), rows, columns, quantities)
        return Holdings(
            since=since, instruments=names, accounts=state.accounts.listed[: sums.scalars["accounts"]], **numbers
        )
