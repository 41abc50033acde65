from itertools import combinations

import numpy as np
import pytest
from pytest import approx

from riskcore import Settings
from riskcore.analysis.reverse_stress import reverse_stress
from riskcore.events import Haircut, Prices
from tests.support.books import book_of
from tests.support.derivatives import engine_after, future, option
from tests.support.events import at, close, collateral, margins, number, price, settings, trade
from tests.support.markets import event, random_market


def stocks():
    engine = random_market(Settings(default_fund=20_000, own_capital=3_000))
    engine.apply([collateral(each.member, round(each.requirement / 2), day=13) for each in engine.figures().margins])
    return engine, 13


def straddle():
    """Its delta is about 0, so no linear search sees its risk."""
    terms = [future(), option("C", "call", 100), option("P", "put", 100), close(1, F=100)]
    sales = [trade("B", "A", 100, 5, name, 2) for name in "CP"]
    return engine_after(
        *terms, *sales, collateral("A", 4_000, day=2), collateral("B", 10**6, day=2), default_fund=5_000
    ), 2


def wrong_way():
    """A has pledged the stock that it is long, and a client account is on the other side."""
    pledge = [Haircut(asset="X", haircut=number(0.2)), collateral("A", 500, asset="X"), collateral("B", 10**6)]
    trades = [trade(quantity=2_000), trade("B", "A", 700, seller_account="clients")]
    return engine_after(price(10), *pledge, *trades, default_fund=1_500), 1


def foreign_and_absolute():
    terms = [
        event("fx", time=str(at()), currency="SEK", rate=0.1),
        future(currency="SEK", changes="absolute"),
        price(3, "F"),
    ]
    trades = [trade("A", "B", 5_000, 3, "F"), collateral("A", 9_000), collateral("B", 10**7)]
    return engine_after(settings(currency="EUR"), *terms, *trades, default_fund=10_000), 1


@pytest.mark.parametrize("book", [stocks, straddle, wrong_way, foreign_and_absolute])
def test_sent_as_prices_it_uses_up_the_fund_and_those_named_fail(book):
    engine, day = book()
    found = reverse_stress(engine.book())
    prices = {move.instrument: number(f"{move.price:.10g}") for move in found.moves}
    assert found.sigmas > 0 and engine.apply([Prices(time=at(day, "11:00"), prices=prices)]).rejects == []
    beyond = {name: each.unrealised_loss + each.owed - each.collateral for name, each in margins(engine).items()}
    failing = {name: amount for name, amount in beyond.items() if amount > 0}
    assert sum(failing.values()) - engine.settings.own_capital == approx(engine.settings.default_fund, rel=1e-4)
    assert {each.member: each.loss - each.collateral for each in found.failures} == approx(failing, rel=1e-4)


def test_one_long_member_fails_at_the_fall_that_its_collateral_and_the_fund_pay_for():
    engine = engine_after(trade(quantity=1_000), collateral("A", 600), collateral("B", 10**6), default_fund=400)
    found = reverse_stress(engine.book())
    assert (found.moves[0].price, found.sigmas) == (approx(9, rel=1e-5), approx(-np.log(0.9) / 0.03, rel=1e-5))


@pytest.mark.parametrize("seed", range(20))
def test_no_set_of_members_is_nearer(seed):
    """The moves are so small that profits are linear, and a set's distance is what it must lose over its sigma."""
    random = np.random.default_rng(seed)
    positions, loadings = 1e6 * random.normal(size=(5, 9)), 1e-5 * random.normal(size=(5, 7))
    book = book_of(positions, loadings @ loadings.T, default_fund=float(random.uniform(5, 200)))
    book.collateral[:] = book.own_sigma * random.uniform(0.5, 4, 9)
    sets = [list(some) for size in range(1, 10) for some in combinations(range(9), size)]
    distances = [
        (book.settings.default_fund + book.collateral[each].sum())
        / np.sqrt(book.own_covariance[np.ix_(each, each)].sum())
        for each in sets
    ]
    assert reverse_stress(book).sigmas == approx(min(distances), rel=2e-3)


def test_books_with_no_answer_say_so():
    assert reverse_stress(engine_after(trade()).book()) is None
    assert reverse_stress(engine_after(default_fund=5).book()).sigmas is None
    assert reverse_stress(engine_after(collateral("A", 5), default_fund=5).book()).sigmas is None
    assert reverse_stress(engine_after(trade(), price(5), default_fund=400).book()).sigmas == 0


def test_collateral_counts_once_for_a_member_with_many_accounts():
    clients = [trade("A", "B", 1_000, buyer_account=f"client {n}") for n in range(4)]
    posted = [collateral("A", 4_000), collateral("C", 4_000), collateral("B", 10**7)]
    found = reverse_stress(engine_after(*clients, trade("C", "B", 2_400, 10, "Y"), *posted, default_fund=1_000).book())
    assert [each.member for each in found.failures] == ["A"]
    assert found.sigmas == approx(-np.log(1 - 5_000 / 40_000) / 0.03, rel=1e-4)
