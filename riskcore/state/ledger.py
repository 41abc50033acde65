"""Exact net positions, until they settle.

The ledger has the net holding of each account in each instrument. It also has the same split into parts, one for each
trade date and settlement date, so that a close can take out what has settled.

Nearly every quantity and price is a whole number of millionths. A cost is then a whole number of millionths and a
remainder, which is counted in trillionths. These three are summed as integers, in a grid that compiled code can post to
and that settles in one subtraction. Any other number is summed beside the grid, as a Decimal.

A grid is as large as the book, so only the net and a few busy parts have one. The others are sparse, in `Cells`.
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
"""The bounds on a number in a cell of a part, and in a cell of the net. No sum of two such numbers overflows."""
_FEWEST_GRIDS, _MOST_GRIDS, _GRID_BYTES = 4, 16, 400_000_000
"""As many parts may have a grid as fit into these bytes together, within these two bounds.

The fewest are enough for T+2, with its three open days and the part that stays until expiry.
"""

Holding = tuple[Decimal, Decimal]
"""A quantity, and its cost: quantity x price, in the instrument's currency and before its multiplier."""
Due = tuple[dt.date, dt.date | None]
"""The key of a part: a trade date, and the trade's own settlement date if it has one."""

UNTIL_EXPIRY: Due = (dt.date.min, dt.date.max)
"""The key of the part that never settles. Futures and options move to it when their trades settle."""
_NOTHING: Holding = (ZERO, ZERO)


class PositionGrid(msgspec.Struct):
    """Holdings by instrument and account. Each is the sum of its millionths and its entry in `rest`."""

    grid: np.ndarray = msgspec.field(default_factory=lambda: np.zeros((0, 0, 3), np.int64))
    """The `Millionths` of each holding, as instruments x accounts x 3. If it is empty, they are in `cells`."""
    cells: Cells = msgspec.field(default_factory=Cells)
    rest: dict[int, dict[int, Holding]] = {}
    """The amounts that are too fine or too large for millionths, by instrument and account."""

    def instruments(self) -> set[int]:
        """Returns the instruments in which some account has millionths, or an entry in `rest`."""
        in_millionths = np.flatnonzero(self.grid.any(axis=(1, 2))) if self.grid.size else self.cells.instruments()
        return {*in_millionths.tolist(), *self.rest}

    def holding(self, instrument: int, account: int) -> Holding:
        quantity, cost = _exactly(*self.millionths(instrument, account))
        rest = self.rest.get(instrument, {}).get(account, _NOTHING)
        return EXACT.add(quantity, rest[0]), EXACT.add(cost, rest[1])

    def holdings(self, instrument: int) -> dict[int, Holding]:
        """Returns the holdings of an instrument that are not zero, by account."""
        accounts, millionths = self.row(instrument)
        filled = millionths.any(axis=1)
        cells = zip(accounts[filled].tolist(), millionths[filled].tolist(), strict=True)
        held = {account: _exactly(*each) for account, each in cells}
        held |= {account: self.holding(instrument, account) for account in self.rest.get(instrument, ())}
        return {account: holding for account, holding in held.items() if any(holding)}

    def row(self, instrument: int) -> tuple[Indices, Indices]:
        """Returns the accounts that may have millionths of an instrument, and a view of those millionths."""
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
    """The unsettled holdings of a book. It must be changed under the `EXACT` decimal context."""

    net: PositionGrid = msgspec.field(default_factory=PositionGrid)
    """The sum of all parts."""
    parts: dict[Due, PositionGrid] = {}
    """The net, split by when it settles. The parts with a grid are in the order in which they got it."""

    def make_room(self, instruments: int, accounts: int) -> None:
        """Grows the grids to at least this size. Since they then take more memory, some parts may lose theirs."""
        rows, columns, _ = self.net.grid.shape
        if instruments > rows or accounts > columns:
            more = [(0, max(instruments - rows, 0)), (0, max(accounts - columns, 0)), (0, 0)]
            self.net.grid = np.pad(self.net.grid, more)
            self._keep_grids(self._room_for_grids())
            for part in self._with_grids():
                part.grid = np.pad(part.grid, more)

    def add(self, due: Due, instrument: int, account: int, quantity: Decimal, cost: Decimal) -> tuple[float, float]:
        """Posts to a part and to the net. Returns the account's net quantity and cost as floats, for the kernel."""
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
        """Replaces each account's holding of an instrument by what `change` makes of it, part by part."""
        holdings = {due: part.holdings(instrument) for due, part in self.parts.items()}
        for positions in (self.net, *self.parts.values()):
            positions.clear(instrument)
        for due, held in holdings.items():
            for account, holding in held.items():
                self.add(due, instrument, account, *change(due, holding))

    def carry_at(self, instrument: int, price: Decimal, through: dt.date) -> dict[int, Decimal]:
        """Marks an instrument to market, and returns what each account gains.

        The cost of each holding that is dated `through` or earlier becomes its value at `price`.
        """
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
        """Returns a ledger that shares this one's net, and whose parts have only the `dated` instruments."""
        parts = {due: {row: held for row in dated if (held := part.holdings(row))} for due, part in self.parts.items()}
        return Ledger(self.net, {due: PositionGrid(rest=rest) for due, rest in parts.items() if rest})

    def instruments(self) -> set[int]:
        """Returns the instruments in which anything is still to settle."""
        return set().union(*(part.instruments() for part in self.parts.values()))

    def excess(self, instrument: int) -> Decimal:
        """Returns what all accounts have bought of an instrument, less what they have sold."""
        in_grid: int = sum(self.net.grid[instrument, :, 0].tolist())
        return sum((quantity for quantity, _ in self.net.rest.get(instrument, {}).values()), in_grid * MILLIONTH)

    def matrices(self, instruments: int, accounts: int) -> tuple[Floats, Floats]:
        """Returns the net quantities and the net costs as floats, each as instruments x accounts."""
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
        """Subtracts from the net a part that has been removed from `parts`."""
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
        if _peak(left) >= MAX_NET_MILLIONTHS:  # The part had offset many others. What is too large moves to `rest`.
            for instrument, account, _ in np.argwhere(np.abs(net) >= MAX_NET_MILLIONTHS).tolist():
                for positions in (self.net, *self.parts.values()):
                    positions.add_to_rest(instrument, account, *_exactly(*positions.millionths(instrument, account)))
                    positions.set_millionths(instrument, account, (0, 0, 0))

    def _keep_until_expiry(self, part: PositionGrid, instrument: int, with_cost: bool) -> None:
        """Posts a settled part's holdings of a future or an option again, to the part `UNTIL_EXPIRY`."""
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
        """Adds an empty part, with a grid if there is room for another."""
        part = self.parts[due] = PositionGrid()
        if len(self._with_grids()) < self._room_for_grids():
            self._give_grid(due)
        return part

    def _give_grid(self, due: Due) -> None:
        """Moves a part's cells into a grid. If there is no room for another, the oldest grid goes."""
        self._keep_grids(self._room_for_grids() - 1)
        part = self.parts[due] = self.parts.pop(due)
        part.grid, part.cells = part.cells.grid(self.net.grid.shape), Cells()

    def _keep_grids(self, count: int) -> None:
        """Leaves at most `count` parts with a grid. Those that have had theirs longest go back to cells."""
        for part in self._with_grids()[::-1][count:]:
            part.grid, part.cells = PositionGrid().grid, Cells.of(part.grid)

    def _with_grids(self) -> list[PositionGrid]:
        return [part for part in self.parts.values() if part.grid.size]

    def _room_for_grids(self) -> int:
        """Returns how many parts may have a grid, at the present size of the book."""
        return min(max(_GRID_BYTES // max(self.net.grid.nbytes, 1), _FEWEST_GRIDS), _MOST_GRIDS)


def _peak(millionths: Indices) -> int:
    """Returns the largest absolute value, or 0 of an empty array."""
    return max(int(millionths.max(initial=0)), -int(millionths.min(initial=0)))


def _whole(number: Decimal, per_unit: int) -> tuple[int, int]:
    """Returns `number` x `per_unit` rounded down, and a second number that is zero only if nothing was rounded off."""
    numerator, denominator = number.as_integer_ratio()
    return divmod(numerator * per_unit, denominator)


def _plus(millionths: Millionths, quantity: int, cost_in_trillionths: int) -> Millionths:
    carry, remainder = divmod(millionths[2] + cost_in_trillionths, MILLION)
    return millionths[0] + quantity, millionths[1] + carry, remainder


def _carried(millionths: Indices) -> Indices:
    """Carries the remainders of a sum or a difference into the costs, in place, so that they are in range again."""
    if (remainder := millionths[..., 2]).any():
        millionths[..., 1] += remainder // MILLION
        remainder %= MILLION
    return millionths


def _is_within(millionths: Millionths, most: int) -> bool:
    return -most < millionths[0] < most and -most < millionths[1] < most


def _exactly(quantity: int, cost: int, remainder: int) -> Holding:
    """Converts `Millionths` to Decimals."""
    in_millionths = EXACT.multiply(cost, MILLIONTH)
    return EXACT.multiply(quantity, MILLIONTH), EXACT.fma(
        remainder, _TRILLIONTH, in_millionths
    ) if remainder else in_millionths
