"""The ledger against plain sums of fractions."""

import decimal
from decimal import Decimal
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from riskcore.ledger import EXACT, Ledger
from tests.support.events import date

numbers = st.sampled_from(["1", "250", "0.000001", "0.0000001", "0.1", "1.4e11", "1e27"]).map(Decimal)
signed = numbers | numbers.map(Decimal.copy_negate)
# More parts than there are grids, and some that settle too late to have one.
dues = st.tuples(st.integers(1, 20).map(date), st.sampled_from([None, None, date(20), date(90)]))
cells = st.tuples(st.integers(0, 1), st.integers(0, 1))


@given(st.lists(st.tuples(dues, cells, signed, signed), min_size=40, max_size=80), st.integers(0, 20))
def test_holdings_are_the_exact_sums_of_what_has_not_settled(postings, settled_through):
    ledger = Ledger()
    ledger.make_room(2, 2)

    def total(cell, among):
        return tuple(sum(Fraction(each[column]) for each in among if each[1] == cell) for column in (2, 3))

    with decimal.localcontext(EXACT):
        for count, (due, cell, quantity, cost) in enumerate(postings, start=1):
            expected = tuple(map(float, total(cell, postings[:count])))
            assert ledger.add(due, *cell, quantity, cost) == approx(expected, rel=3e-16, abs=0)
        ledger.make_room(3, 2)
        ledger.settle(lambda day, _: day <= date(settled_through), (), ())
        left = [each for each in postings if each[0][0] > date(settled_through)]
        for instrument in range(3):
            held = [total((instrument, account), left) for account in range(2)]
            assert [ledger.net.holding(instrument, account) for account in range(2)] == held
            assert ledger.excess(instrument) == held[0][0] + held[1][0]
