"""The book as it was: at the end of each minute, at each close, and for a member at each step of its call.

A moment is read from the kernel, which passes through every event. So moments do not depend on the size of batches.
"""

import datetime as dt
from collections import deque
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from riskcore.engine import figures
from riskcore.kernel import RunningSums, defined
from riskcore.model.book import Floats, Indices
from riskcore.outputs import Call, Figures, Margin
from riskcore.state import State
from riskcore.state.calendar import moment

MAX_POSITIONS = 1_000_000
"""A book with more keeps its figures, and not its positions."""
_MOMENTS_PER_BASE, _POSITIONS_PER_MOMENT = 60, 2_000
"""All positions are written out after so many moments with only their changes, and later in a large book."""


class Position(msgspec.Struct, frozen=True, kw_only=True):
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
    positions: list[Position] | None

    @classmethod
    def of(cls, margin: Margin, calls: Sequence[Call], positions: list[Position] | None) -> Self:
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

    def valued(self, quantities: dict[tuple[str, str], float]) -> list[Position]:
        """At the prices of this moment, the largest first."""
        values, scales = (np.frombuffer(each, "<f8").tolist() for each in (self.unit_values, self.scales))
        units, positions = dict(zip(self.instruments, zip(values, scales, strict=True), strict=True)), []
        for (account, name), quantity in quantities.items():
            if quantity:
                unit, scale = units[name]
                price, value = (unit / scale, quantity * unit) if scale else (None, None)
                positions.append(
                    Position(account=account, instrument=name, quantity=quantity, price=price, value=value)
                )
        return sorted(positions, key=lambda each: (-abs(each.value or 0.0), each.account, each.instrument))


class Moment(msgspec.Struct, frozen=True, kw_only=True):
    seq: int
    time: float
    last_close: dt.date
    closed: dt.date | None = None
    is_whole: bool
    """Whether it has every member, or only those with news of their calls."""
    crowdix: float | None = None
    peak: float | None = None
    """The highest CrowdIx since the whole moment before."""
    margins: list[Margin]
    calls: list[Call]
    holdings: Holdings | None


def read_member(state: State, sums: RunningSums, name: str) -> MemberFigures:
    members = [state.members.numbers[name]]
    margins = figures.read_margins(state, sums, members, state.seq, moment(state.calendar.now), state.incomplete())
    holdings = _holdings_of(state, sums, members)
    return MemberFigures.of(margins[0], figures.read_calls(state, sums, margins), holdings.valued(holdings.of(name)))


def _holdings_of(state: State, sums: RunningSums, members: Sequence[int]) -> Holdings:
    k = sums.arrays
    accounts = np.flatnonzero(np.isin(k.owner[: sums.scalars["accounts"]], members))
    held = k.quantity[:, accounts]
    instruments = np.flatnonzero(held.any(axis=1))
    return _holdings(state, sums, instruments, accounts, held[instruments], held[instruments] != 0, None)


def _holdings(
    state: State,
    sums: RunningSums,
    instruments: Indices,
    accounts: Indices,
    held: Floats,
    wanted: np.ndarray,
    since: int | None,
) -> Holdings:
    rows, columns = np.nonzero(wanted)
    return Holdings(
        since=since,
        instruments=list(map(state.market.instruments.listed.__getitem__, instruments.tolist())),
        accounts=list(map(state.accounts.listed.__getitem__, accounts.tolist())),
        unit_values=sums.arrays.unit_value[instruments].astype("<f8").tobytes(),
        scales=sums.arrays.scale[instruments].astype("<f8").tobytes(),
        rows=rows.astype("<i4").tobytes(),
        columns=columns.astype("<i4").tobytes(),
        quantities=held[rows, columns].astype("<f8").tobytes(),
    )


class Recorder:
    def __init__(self, state: State, sums: RunningSums) -> None:
        self._state, self._sums, self._last_close = state, sums, state.calendar.last_close
        self._moments: list[Moment] = []
        self._peaks = {"moment": -1.0, "outcome": -1.0}
        self._incomplete = deque([(0, state.incomplete())])
        """From each seq on. The state has it too, but may be ahead of the kernel."""
        self.start_afresh()

    def start_afresh(self) -> None:
        """The next whole moment will rest on no earlier one."""
        self._held, self._seq, self._changes, self._figures = np.zeros((0, 0)), 0, 0, b""

    def take(self) -> list[Moment]:
        moments, self._moments = self._moments, []
        return moments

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
        state, sums, (seq, now) = self._state, self._sums, self._sums.at
        margins, self._figures = self._margins(members), b""
        calls, holdings = figures.read_calls(state, sums, margins), _holdings_of(state, sums, members)
        self._moments.append(
            Moment(
                seq=seq,
                time=now,
                last_close=self._last_close,
                is_whole=False,
                margins=margins,
                calls=calls,
                holdings=holdings,
            )
        )

    def note_minute(self) -> None:
        """One in which nothing has changed is left out."""
        state, sums = self._state, self._sums
        k, peak = sums.arrays, self.take_peak("moment")
        figures_seen = (k.requirement, k.shortfall, k.collateral, k.owed, k.gross, k.profit, k.unit_value)
        seen = np.concatenate([*figures_seen, [peak or 0.0, sums.scalars["accounts"]]]).tobytes()
        if seen != self._figures:
            members = range(int(k.owner[: sums.scalars["accounts"]].max(initial=-1)) + 1)
            margins = self._margins(members)
            self._note_whole(margins, figures.read_calls(state, sums, margins), peak, None)
            self._figures = seen

    def note_close(self, close: Figures) -> None:
        self._last_close, self._figures = self._state.calendar.last_close, b""
        self._note_whole(close.margins, close.calls, self.take_peak("moment"), self._last_close)

    def _margins(self, members: Sequence[int]) -> list[Margin]:
        (seq, now), incomplete = self._sums.at, self._incomplete
        while len(incomplete) > 1 and incomplete[1][0] <= seq:
            incomplete.popleft()
        return figures.read_margins(self._state, self._sums, members, seq, moment(now), incomplete[0][1])

    def _note_whole(self, margins: list[Margin], calls: list[Call], peak: float | None, closed: dt.date | None) -> None:
        (seq, now), scalars = self._sums.at, self._sums.scalars
        # Half a trade must not be drawn as a spike.
        crowdix = defined(scalars["crowdix"] if scalars["is_balanced"] else scalars["lowest_crowdix"])
        self._moments.append(
            Moment(
                seq=seq,
                time=now,
                last_close=self._last_close,
                closed=closed,
                is_whole=True,
                crowdix=crowdix,
                peak=peak,
                margins=margins,
                calls=calls,
                holdings=self._all_holdings(seq),
            )
        )

    def _all_holdings(self, seq: int) -> Holdings | None:
        held, accounts = self._sums.arrays.quantity, np.arange(self._sums.scalars["accounts"])
        if (count := np.count_nonzero(held)) > MAX_POSITIONS:
            self.start_afresh()
            return None
        is_base = self._held.shape != held.shape or self._changes >= _MOMENTS_PER_BASE + count // _POSITIONS_PER_MOMENT
        wanted, since = (held != 0, None) if is_base else (held != self._held, self._seq)
        # The state may list more already, being ahead of the kernel.
        in_use = np.flatnonzero((self._sums.arrays.scale != 0) | (wanted | (held != 0)).any(axis=1))
        instruments = np.arange(in_use.max(initial=-1) + 1)
        self._held, self._seq, self._changes = held.copy(), seq, 0 if is_base else self._changes + 1
        return _holdings(self._state, self._sums, instruments, accounts, held, wanted, since)
