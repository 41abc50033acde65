"""The ledger against plain sums of fractions."""

import decimal
import random
from collections import defaultdict
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from riskcore import Settings
from riskcore.kernel.arrays import allocate
from riskcore.state import State, snapshot
from riskcore.state.ledger import EXACT, MAX_MILLIONTHS, MILLION, UNTIL_EXPIRY, ZERO, Ledger
from riskcore.state.migrations import from_5
from riskcore.state.migrations.blocks import Blocks
from tests.support.events import date
from tests.support.tiers import quick_first

numbers = st.sampled_from(["1", "250", "0.000001", "0.0000001", "7e-7", "1e-13", "0.1", "1.4e11", "1e27"]).map(Decimal)
signed = numbers | numbers.map(Decimal.copy_negate)
# More parts than there are grids.
dues = st.tuples(st.integers(1, 20).map(date), st.sampled_from([None, None, date(20), date(90)]))
cells = st.tuples(st.integers(0, 1), st.integers(0, 1))


@pytest.mark.slow
@given(st.lists(st.tuples(dues, cells, signed, signed), min_size=40, max_size=80), st.integers(0, 20))
def test_holdings_are_the_exact_sums_of_what_has_not_settled(postings, settled_through):
    ledger = Ledger()
    ledger.make_room(2, 2)

    def total(cell, among):
        return tuple(sum(Fraction(each[column]) for each in among if each[1] == cell) for column in (2, 3))

    with decimal.localcontext(EXACT):
        for count, (due, cell, quantity, cost) in enumerate(postings, start=1):
            expected = tuple(map(float, total(cell, postings[:count])))
            assert ledger.add(due, *cell, quantity, cost) == approx(expected, rel=3e-16, abs=1e-21)
        ledger.make_room(3, 2)
        ledger.settle(lambda day, _: day <= date(settled_through), (), ())
        left = [each for each in postings if each[0][0] > date(settled_through)]
        for instrument in range(3):
            held = [total((instrument, account), left) for account in range(2)]
            assert [ledger.net.holding(instrument, account) for account in range(2)] == held
            assert ledger.excess(instrument) == held[0][0] + held[1][0]


@given(
    st.lists(st.tuples(dues, cells, signed, signed), max_size=6),
    st.sampled_from(["10", "0.25", "0.0000001", "1e6", "1e12"]).map(Decimal),
)
def test_future_and_option_keep_their_exact_holdings_through_a_close(postings, price):
    future, option, through, ledger = 0, 1, date(10), Ledger()
    ledger.make_room(2, 2)
    usual = [((date(day), None), (row, 0), Decimal(3), Decimal(31)) for day in (1, 2, 11) for row in (future, option)]
    expected, gains = defaultdict(lambda: (0, 0)), defaultdict(Decimal)
    with decimal.localcontext(EXACT):
        for due, cell, quantity, cost in usual + postings:
            ledger.add(due, *cell, quantity, cost)
            if due[0] <= through and cell[0] == future:
                gains[cell[1]] += quantity * price - cost
            left = cost if due[0] > through else quantity * price if cell[0] == future else 0
            expected[cell] = (expected[cell][0] + quantity, expected[cell][1] + left)
        paid = ledger.carry_at(future, price, through)
        ledger.settle(lambda day, _: date(1) <= day <= through, [future], [option])
        assert [paid[account] for account in (0, 1)] == [gains[account] for account in (0, 1)]
        assert {cell: ledger.net.holding(*cell) for cell in expected} == expected
        ledger.settle(lambda *_: True, (), ())
        assert not ledger.net.instruments()  # So the parts added up to the net.


class PlainLedger:
    """Each part's quantity and cost of each instrument and account, in one dict."""

    def __init__(self):
        self.held = defaultdict(lambda: (ZERO, ZERO))

    def add(self, due, instrument, account, quantity, cost):
        before = self.held[key := (due, instrument, account)]
        self.held[key] = before[0] + quantity, before[1] + cost

    def restate(self, instrument, change):
        self.held.update({key: change(key[0], held) for key, held in self.held.items() if key[1] == instrument})

    def carry_at(self, instrument, price, through):
        gains = defaultdict(Decimal)
        for (due, row, account), (quantity, cost) in self.held.items():
            if row == instrument and due[0] <= through:
                gains[account] += quantity * price - cost
                self.held[due, row, account] = quantity, quantity * price
        return gains

    def settle(self, has_settled, futures, options):
        for due, instrument, account in [key for key in self.held if has_settled(*key[0])]:
            quantity, cost = self.held.pop((due, instrument, account))
            if instrument in (*futures, *options):
                self.add(UNTIL_EXPIRY, instrument, account, quantity, cost if instrument in futures else ZERO)

    def parts(self):
        return {key: held for key, held in self.held.items() if any(held)}

    def net(self):
        net = PlainLedger()
        for (_, *cell), held in self.held.items():
            net.add(None, *cell, *held)
        return net.parts()


def listed(sheets):
    return {
        (due, instrument, account): held
        for due, sheet in sheets.items()
        for instrument in sheet.instruments()
        for account, held in sheet.holdings(instrument).items()
    }


def saved(ledger):
    return b"".join(snapshot.encode(State(Settings(), ledger=ledger), allocate(0, 0)))


def random_call(draw, rows, columns):
    def number():
        return draw.choice([1, -1]) * Decimal(
            draw.choice(["1", "3", "20", "35", "45"] * 9 + ["0.5", "1e-7", "7e-7", "1e-13", "1e27"])
        )

    day, instrument = date(draw.randint(1, 3)), draw.randrange(rows)
    if draw.random() < 0.9:
        due = draw.choice([UNTIL_EXPIRY, *[(day, draw.choice([None, date(30)]))] * 9])
        return "add", due, instrument, draw.randrange(columns), number(), number()
    return draw.choice(
        [
            ("restate", instrument, lambda due, held: (held[0] * (2 if due[0] < day else 0), held[1])),
            ("carry_at", instrument, Decimal(draw.choice(["1", "2", "0.25", "1e-7"])), day),
            ("settle", lambda traded, _: traded == day, [0], [1]),
        ]
    )


@pytest.mark.parametrize("seed", quick_first(3, range(12)))
def test_ledger_equals_a_plain_dict_while_its_parts_change_between_grid_and_cells(seed, monkeypatch):
    draw, most_net = random.Random(seed), 60 * MILLION
    tiny = {"_MOST_GRIDS": 1 + seed % 3, "MAX_MILLIONTHS": 50 * MILLION, "MAX_NET_MILLIONTHS": most_net}
    for name, value in tiny.items():
        monkeypatch.setattr(f"riskcore.state.ledger.{name}", value)
    monkeypatch.setattr("riskcore.state.cells._FEW", 3)
    ledger, restored, plain, changes, had_grid = Ledger(), Ledger(), PlainLedger(), set(), {}

    with decimal.localcontext(EXACT):
        for step in range(400):
            size = 3 + step // 200, 2 + step // 150
            name, *arguments = random_call(draw, *size)
            for each in (ledger, restored):
                each.make_room(*size)
            given, again, expected = (getattr(each, name)(*arguments) for each in (ledger, restored, plain))
            assert given == again
            if name == "carry_at":
                assert [given[each] for each in range(size[1])] == [expected[each] for each in range(size[1])]
            assert listed({None: ledger.net}) == plain.net()
            assert np.abs(ledger.net.grid).max() < most_net
            has_grid = {due: bool(part.grid.size) for due, part in ledger.parts.items()}
            assert sum(has_grid.values()) <= tiny["_MOST_GRIDS"]
            changes |= {has for due, has in has_grid.items() if had_grid.get(due, has) != has}
            had_grid = has_grid
            if step % 23 == 0:
                data = saved(restored)
                assert data == saved(ledger)
                restored = snapshot.decode(data)[0].ledger
                assert listed(snapshot.decode(data)[0].ledger.parts) == plain.parts()  # Reading sorts, so on a copy.
    assert changes == {True, False}


def test_costs_finer_than_a_tick_stay_in_the_grid_and_leave_nothing_when_they_cancel():
    ledger = Ledger()
    ledger.make_room(1, 1)
    with decimal.localcontext(EXACT):
        for day, cost in ((1, "0.0000007"), (1, "0.0000007"), (2, "-0.000001400001"), (2, "0.000000000001")):
            ledger.add((date(day), None), 0, 0, ZERO, Decimal(cost))
        assert not ledger.net.grid.any() and not ledger.net.rest
        ledger.settle(lambda day, _: day == date(1), (), ())
    assert ledger.net.holding(0, 0) == (0, Decimal("-0.0000014"))
    assert ledger.matrices(1, 1)[1][0, 0] == approx(-0.0000014, rel=1e-15, abs=0)


def test_grids_and_cells_of_format_version_5_gain_a_column_for_the_remainder():
    def sheet(grid, millionths, recent):
        return {"grid": grid, "cells": {"ticks": millionths, "recent": recent}}

    net = sheet(np.array([[[5, -7]]]), np.zeros((0, 2)), {})
    part = sheet(np.zeros((0, 0, 2)), np.array([[2, -3]]), {9: [3, -4]})
    from_5.step({"ledger": {"net": net, "parts": {"due": part}}}, Blocks(lambda array: array, np.ndarray.tolist))
    assert (net, part) == (sheet([[[5, -7, 0]]], [], {}), sheet([], [[2, -3, 0]], {9: [3, -4, 0]}))


def test_net_of_many_full_parts_is_exact_when_those_that_offset_them_settle():
    ledger, nearly_full = Ledger(), Decimal((MAX_MILLIONTHS - 1) // MILLION)
    ledger.make_room(1, 1)
    with decimal.localcontext(EXACT):
        for day in range(1, 101):
            ledger.add((date(day), None), 0, 0, -nearly_full, -nearly_full)
            ledger.add((date(day), date(200)), 0, 0, nearly_full, nearly_full)
        assert not ledger.net.rest
        ledger.settle(lambda _, settlement: settlement is None, (), ())
        assert ledger.net.holding(0, 0) == (100 * nearly_full, 100 * nearly_full)
        ledger.settle(lambda *_: True, (), ())
    assert not ledger.net.instruments()


def test_rare_settlement_dates_of_a_large_book_take_no_grid_and_a_busy_one_earns_it(monkeypatch):
    monkeypatch.setattr("riskcore.state.ledger._GRID_BYTES", 0)
    ledger, one = Ledger(), Decimal(1)
    ledger.make_room(300, 200)
    for day in range(1, 41):
        ledger.add((date(1), date(day)), day, day, one, one)
    assert sum(part.grid.nbytes for part in ledger.parts.values()) == 4 * ledger.net.grid.nbytes
    assert len(saved(ledger)) < ledger.net.grid.nbytes / 10

    for account in range(200):
        ledger.add(busy := (date(1), date(40)), 0, account, one, one)
    assert ledger.parts[busy].grid.size
    assert sum(part.grid.nbytes for part in ledger.parts.values()) == 4 * ledger.net.grid.nbytes
