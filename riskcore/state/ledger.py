"""Exact net positions, until they settle.

Nearly every quantity and price is a whole number of millionths, or ticks. A cost is then so many ticks and some dust,
in millionths of a tick. Those are summed as integers, in a grid that compiled code can post to and that settles in one
subtraction. Any other number is summed beside the grid, as a Decimal.

A grid is as large as the book, so only the net and a few busy parts have one. The others keep their ticks in `Cells`.
"""

import datetime as dt
import decimal
from collections import defaultdict
from collections.abc import Callable, Collection
from decimal import Decimal

import msgspec
import numpy as np

from riskcore.model.book import Floats, Indices
from riskcore.state.cells import Cells, Millionths

# Wide enough for any sum of products of the numbers that events allow, so the ledger never rounds.
EXACT = decimal.Context(prec=999, traps=[decimal.Inexact, decimal.InvalidOperation])
ZERO = Decimal(0)

MILLION = 1_000_000
MILLIONTH = 1 / Decimal(MILLION)
_TRILLIONTH = MILLIONTH / MILLION
MAX_MILLIONTHS, MAX_NET_MILLIONTHS = 2**57, 2**61
"""In one cell of a part, and of the net. No sum of two overflows."""
_FEWEST_GRIDS, _MOST_GRIDS, _GRID_BYTES = 4, 16, 400_000_000
"""For the parts together. The fewest do for T+2, with its three open days and what stays until it expires."""

Holding = tuple[Decimal, Decimal]
"""A quantity, and its cost: quantity x price, in the instrument's currency and before its multiplier."""
Due = tuple[dt.date, dt.date | None]
"""A trade date, and the trade's own settlement date if it has one."""

UNTIL_EXPIRY: Due = (dt.date.min, dt.date.max)
_NOTHING: Holding = (ZERO, ZERO)


class PositionGrid(msgspec.Struct):
    """Holdings by instrument and account. Each is its ticks plus its entry in `rest`."""

    grid: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((0, 0, 3), np.int64))
    """The `Millionths` of each. If it is empty, they are in `cells`."""
    cells: Cells = msgspec.field(default_factory=Cells)
    rest: dict[int, dict[int, Holding]] = {}

    def instruments(self) -> set[int]:
        in_millionths = np.flatnonzero(self.grid.any(axis=(1, 2))) if self.grid.size else self.cells.instruments()
        return {*in_millionths.tolist(), *self.rest}

    def holding(self, instrument: int, account: int) -> Holding:
        quantity, cost = _exactly(*self.millionths(instrument, account))
        rest = self.rest.get(instrument, {}).get(account, _NOTHING)
        return EXACT.add(quantity, rest[0]), EXACT.add(cost, rest[1])

    def holdings(self, instrument: int) -> dict[int, Holding]:
        """Those that are not zero, by account."""
        accounts, millionths = self.row(instrument)
        filled = millionths.any(axis=1)
        cells = zip(accounts[filled].tolist(), millionths[filled].tolist(), strict=True)
        held = {account: _exactly(*each) for account, each in cells}
        held |= {account: self.holding(instrument, account) for account in self.rest.get(instrument, ())}
        return {account: holding for account, holding in held.items() if any(holding)}

    def row(self, instrument: int) -> tuple[Indices, Indices]:
        """The accounts that may have ticks of an instrument, and a view of those ticks."""
        return (np.arange(self.grid.shape[1]), self.grid[instrument]) if self.grid.size else self.cells.row(instrument)

    def millionths(self, instrument: int, account: int) -> Millionths:
        return self.grid[instrument, account].tolist() if self.grid.size else self.cells.get(instrument, account)

    def set_millionths(self, instrument: int, account: int, millionths: Millionths) -> None:
        if self.grid.size:
            self.grid[instrument, account] = millionths
        else:
            self.cells.put(instrument, account, millionths)

    def add_to_rest(self, instrument: int, account: int, quantity: Decimal, cost: Decimal) -> None:
        held = self.rest.setdefault(instrument, {})
        before = held.pop(account, _NOTHING)
        if any(after := (before[0] + quantity, before[1] + cost)):
            held[account] = after
        elif not held:
            del self.rest[instrument]

    def clear(self, instrument: int) -> None:
        self.row(instrument)[1][:] = 0
        self.rest.pop(instrument, None)


class Ledger(msgspec.Struct):
    """Change it under the EXACT context."""

    net: PositionGrid = msgspec.field(default_factory=PositionGrid)
    parts: dict[Due, PositionGrid] = {}
    """The net, split by when it settles. Those with a grid are in the order in which they got it."""

    def make_room(self, instruments: int, accounts: int) -> None:
        rows, columns, _ = self.net.grid.shape
        if instruments > rows or accounts > columns:
            more = [(0, max(instruments - rows, 0)), (0, max(accounts - columns, 0)), (0, 0)]
            self.net.grid = np.pad(self.net.grid, more)
            self._keep_grids(self._room_for_grids())
            for part in self._with_grids():
                part.grid = np.pad(part.grid, more)

    def add(self, due: Due, instrument: int, account: int, quantity: Decimal, cost: Decimal) -> tuple[float, float]:
        """Returns the account's net quantity of the instrument and its cost, for the kernel."""
        net, part = self.net, self.parts.get(due) or self._open(due)
        if not part.grid.size and part.cells.have_earned(net.grid):
            self._give_grid(due)
        (bought, odd_quantity), (paid, odd_cost) = _whole(quantity, MILLION), _whole(cost, MILLION * MILLION)
        before = net.millionths(instrument, account)
        own, after = _plus(part.millionths(instrument, account), bought, paid), _plus(before, bought, paid)
        if not (odd_quantity or odd_cost) and _is_within(own, MAX_MILLIONTHS) and _is_within(after, MAX_NET_MILLIONTHS):
            part.set_millionths(instrument, account, own)
            net.set_millionths(instrument, account, after)
        else:
            part.add_to_rest(instrument, account, quantity, cost)
            net.add_to_rest(instrument, account, quantity, cost)
            after = before
        if account in net.rest.get(instrument, ()):
            exact = net.holding(instrument, account)
            return float(exact[0]), float(exact[1])
        held, spent, remainder = after
        return float(held) / MILLION, (spent + remainder / MILLION) / MILLION

    def restate(self, instrument: int, change: Callable[[Due, Holding], Holding]) -> None:
        """Replaces each account's holding of an instrument, part by part."""
        holdings = {due: part.holdings(instrument) for due, part in self.parts.items()}
        for positions in (self.net, *self.parts.values()):
            positions.clear(instrument)
        for due, held in holdings.items():
            for account, holding in held.items():
                self.add(due, instrument, account, *change(due, holding))

    def carry_at(self, instrument: int, price: Decimal, through: dt.date) -> dict[int, Decimal]:
        """Makes the cost of what is dated `through` or before its value at `price`. Returns what each account gains."""
        gains: dict[int, Decimal] = defaultdict(Decimal)
        millionths, is_odd = _whole(price, MILLION)
        before, slowly = self.net.grid[instrument, :, 1].copy(), []
        for due, part in self.parts.items():
            if due[0] > through:
                continue
            accounts, row = part.row(instrument)
            shares, fractions = np.divmod(row[:, 0], MILLION)
            if (
                not (is_odd or fractions.any() or row[:, 2].any() or instrument in part.rest)
                and max(_peak(shares), 1) * abs(millionths) < MAX_MILLIONTHS
            ):
                net = self.net.grid[instrument, accounts, 1] + shares * millionths - row[:, 1]
                if _peak(net) < MAX_NET_MILLIONTHS:
                    row[:, 1], self.net.grid[instrument, accounts, 1] = shares * millionths, net
                    continue
            slowly.append(due)
        in_millionths = self.net.grid[instrument, :, 1] - before
        for due in slowly:
            for account, (quantity, cost) in self.parts[due].holdings(instrument).items():
                gains[account] += quantity * price - cost
                self.add(due, instrument, account, ZERO, quantity * price - cost)
        for account in np.flatnonzero(in_millionths).tolist():
            gains[account] += in_millionths.item(account) * MILLIONTH
        return gains

    def settle(
        self, has_settled: Callable[[dt.date, dt.date | None], bool], futures: Collection[int], options: Collection[int]
    ) -> None:
        """Takes out what has settled. Futures and options stay until they expire, but an option's premium is paid."""
        for due in [due for due in self.parts if has_settled(*due)]:
            self._take_out(part := self.parts.pop(due))
            for instrument in sorted(part.instruments() & {*futures, *options}):
                self._keep_until_expiry(part, instrument, with_cost=instrument in futures)

    def netted(self, dated: Collection[int]) -> "Ledger":
        """One that shares the net, and has the parts of these instruments alone."""
        parts = {due: {row: held for row in dated if (held := part.holdings(row))} for due, part in self.parts.items()}
        return Ledger(self.net, {due: PositionGrid(rest=rest) for due, rest in parts.items() if rest})

    def instruments(self) -> set[int]:
        """Those in which anything is still to settle."""
        return set().union(*(part.instruments() for part in self.parts.values()))

    def excess(self, instrument: int) -> Decimal:
        """What was bought less what was sold."""
        in_grid: int = sum(self.net.grid[instrument, :, 0].tolist())
        return sum((quantity for quantity, _ in self.net.rest.get(instrument, {}).values()), in_grid * MILLIONTH)

    def matrices(self, instruments: int, accounts: int) -> tuple[Floats, Floats]:
        """The quantities and the costs."""
        held_millionths, spent, remainder = np.moveaxis(self.net.grid[:instruments, :accounts], 2, 0)
        quantities, costs = held_millionths / MILLION, remainder / MILLION
        costs += spent
        costs /= MILLION
        for instrument, held in self.net.rest.items():
            for account in held:
                cell = instrument, account
                quantities[cell], costs[cell] = map(float, self.net.holding(*cell))
        return quantities, costs

    def _take_out(self, part: PositionGrid) -> None:
        net = self.net.grid
        if part.grid.size:
            net -= part.grid
            left = _carried(net)
        else:
            cells = part.cells.places()
            net[cells] = left = _carried(net[cells] - part.cells.millionths)
        for instrument, held in part.rest.items():
            for account, (quantity, cost) in held.items():
                self.net.add_to_rest(instrument, account, -quantity, -cost)
        if _peak(left) >= MAX_NET_MILLIONTHS:  # The part had offset many others.
            for instrument, account, _ in np.argwhere(np.abs(net) >= MAX_NET_MILLIONTHS).tolist():
                for positions in (self.net, *self.parts.values()):
                    positions.add_to_rest(instrument, account, *_exactly(*positions.millionths(instrument, account)))
                    positions.set_millionths(instrument, account, (0, 0, 0))

    def _keep_until_expiry(self, part: PositionGrid, instrument: int, with_cost: bool) -> None:
        kept = self.parts.get(UNTIL_EXPIRY) or self._open(UNTIL_EXPIRY)
        if not kept.grid.size:
            self._give_grid(UNTIL_EXPIRY)
        if instrument not in part.rest:
            accounts, row = part.row(instrument)
            stays = row * [1, with_cost, with_cost]
            own, net = (_carried(positions.grid[instrument, accounts] + stays) for positions in (kept, self.net))
            if _peak(own) < MAX_MILLIONTHS and _peak(net) < MAX_NET_MILLIONTHS:
                kept.grid[instrument, accounts], self.net.grid[instrument, accounts] = own, net
                return
        for account, (quantity, cost) in part.holdings(instrument).items():
            self.add(UNTIL_EXPIRY, instrument, account, quantity, cost if with_cost else ZERO)

    def _open(self, due: Due) -> PositionGrid:
        part = self.parts[due] = PositionGrid()
        if len(self._with_grids()) < self._room_for_grids():
            self._give_grid(due)
        return part

    def _give_grid(self, due: Due) -> None:
        self._keep_grids(self._room_for_grids() - 1)
        part = self.parts[due] = self.parts.pop(due)
        part.grid, part.cells = part.cells.grid(self.net.grid.shape), Cells()

    def _keep_grids(self, count: int) -> None:
        """Those that have had theirs longest lose it."""
        for part in self._with_grids()[::-1][count:]:
            part.grid, part.cells = PositionGrid().grid, Cells.of(part.grid)

    def _with_grids(self) -> list[PositionGrid]:
        return [part for part in self.parts.values() if part.grid.size]

    def _room_for_grids(self) -> int:
        return min(max(_GRID_BYTES // max(self.net.grid.nbytes, 1), _FEWEST_GRIDS), _MOST_GRIDS)


def _peak(millionths: Indices) -> int:
    return max(int(millionths.max(initial=0)), -int(millionths.min(initial=0)))


def _whole(number: Decimal, per_unit: int) -> tuple[int, int]:
    """How many such parts a number has, and a remainder that is zero if that is all."""
    numerator, denominator = number.as_integer_ratio()
    return divmod(numerator * per_unit, denominator)


def _plus(millionths: Millionths, quantity: int, cost_in_trillionths: int) -> Millionths:
    carry, remainder = divmod(millionths[2] + cost_in_trillionths, MILLION)
    return millionths[0] + quantity, millionths[1] + carry, remainder


def _carried(millionths: Indices) -> Indices:
    """Brings the dust of a sum or a difference back into its range, in place."""
    if (remainder := millionths[..., 2]).any():
        millionths[..., 1] += remainder // MILLION
        remainder %= MILLION
    return millionths


def _is_within(millionths: Millionths, most: int) -> bool:
    return -most < millionths[0] < most and -most < millionths[1] < most


def _exactly(quantity: int, cost: int, remainder: int) -> Holding:
    in_millionths = EXACT.multiply(cost, MILLIONTH)
    return EXACT.multiply(quantity, MILLIONTH), EXACT.fma(
        remainder, _TRILLIONTH, in_millionths
    ) if remainder else in_millionths
