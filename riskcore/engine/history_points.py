"""History points: the book as it was at the end of each minute, at each close, and at each step of a member's call.

A point is read from the kernel, which passes through every event. So points do not depend on the size of batches.

The point of a minute or a close is *whole*: it has every member. The point of a call has only the members concerned.
To save room, most whole points have only the positions that have changed since the whole point before. Every so often
one is a *base*, which has all positions.
"""

import datetime as dt
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import replace

from riskcore.engine import figures
from riskcore.engine.margin_table import MarginTable
from riskcore.kernel import RunningSums
from riskcore.model.book import Floats, Indices
from riskcore.outputs import Call, Margin
from riskcore.state import State
from riskcore.state.calendar import as_datetime

_FLOAT = "<f8"
_INDEX = "<i4"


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
    """The positions of the members in `margin_table`. None if the book has too many positions to record."""
    settled: dict[str, tuple[float, float]] = {}
    """At a close, each member's `variation_margin` and `presumed_paid`."""

    def margin(self, member: str) -> Margin | None:
        """Returns a member's `margins` message as of this point, or None if the point does not have the member."""
        for margin in self.margin_table.margins(self.seq, as_datetime(self.time)):
            if margin.member == member:
                variation, presumed = self.settled.get(member, (0.0, 0.0))
                return replace(margin, closed=self.closed, variation_margin=variation, presumed_paid=presumed)
        return None


def read_member(state: State, sums: RunningSums, name: str) -> MemberFigures:
    """Returns a member's present figures, call and positions, in the form in which the history gives past ones."""
    members = [state.members.numbers[name]]
    margin_table = MarginTable.of(state, sums, members, state.incomplete())
    holdings = read_holdings(state, sums, members)
    (margin,) = margin_table.margins(state.seq, as_datetime(state.calendar.now))
    calls = figures.read_calls(state, sums, margin_table)
    return MemberFigures.of(margin, calls, holdings.valued(holdings.of(name)))


def read_holdings(state: State, sums: RunningSums, members: Sequence[int]) -> Holdings:
    """Returns all positions of some members, with only the accounts that they have and the instruments they hold."""
    arrays = sums.arrays
    accounts = np.flatnonzero(np.isin(arrays.owner[: sums.scalars["accounts"]], members))
    book_rows, columns = np.nonzero(arrays.quantity[:, accounts])
    instruments, rows = np.unique(book_rows, return_inverse=True)
    return Holdings(
        since=None,
        instruments=[state.market.instruments.listed[row] for row in instruments.tolist()],
        accounts=[state.accounts.listed[account] for account in accounts.tolist()],
        unit_values=pack_floats(arrays.unit_value[instruments]),
        scales=pack_floats(arrays.scale[instruments]),
        rows=pack_indexes(rows),
        columns=pack_indexes(columns),
        quantities=pack_floats(arrays.quantity[book_rows, accounts[columns]]),
    )


def pack_floats(values: Floats) -> bytes:
    return values.astype(_FLOAT, copy=False).tobytes()


def pack_indexes(values: Indices) -> bytes:
    return values.astype(_INDEX).tobytes()
