import re

import msgspec
import pytest
from pytest import approx

from riskcore import Engine
from riskcore.analysis import Scenario, what_if
from riskcore.analysis.scenario import ProposedTrade
from riskcore.events import Trade
from tests.support.events import close, margins, mark, price, trade
from tests.support.markets import random_market


def ask(engine, **scenario):
    return what_if(Engine.restore(b"".join(engine.snapshot_pieces(trades=False))), msgspec.convert(scenario, Scenario))


def test_what_if_equals_really_sending_the_events():
    engine = random_market()
    untouched, before = engine.snapshot(), margins(engine)
    result = ask(
        engine,
        trades=[
            {"instrument": "I1", "quantity": 9_000, "buyer": "M1", "seller": "M2"},
            {"instrument": "IPO", "quantity": 70, "price": "12.5", "member": "newcomer", "side": "sell"},
        ],
        shocks={"I1": -0.3},
    )
    assert engine.snapshot() == untouched
    assert (result.seq, result.crowdix.before) == (engine.seq, engine.figures().risk.crowdix)

    sent = engine.apply(
        [
            trade("M1", "M2", 9_000, mark(engine, "I1"), "I1", day=13),
            trade(None, None, 70, 12.5, "IPO", day=13, member="newcomer", side="sell"),
            price(mark(engine, "I1") * 0.7, "I1", day=13),
        ]
    )
    risk = engine.figures().risk
    assert (result.crowdix.after, result.margin_a.after) == (risk.crowdix, risk.margin_a)
    assert {each.member: (each.requirement.after, each.shortfall.after) for each in result.members} == {
        name: (each.requirement, each.shortfall) for name, each in margins(engine).items()
    }
    first = result.members[0]
    assert first.member in ("M1", "M2")
    assert first.requirement.change == first.requirement.after - before[first.member].requirement > 0
    assert [alert.id for alert in result.alerts] == [alert.id for alert in sent.alerts] != []
    assert (result.new_accounts, result.new_instruments) == ([("newcomer", "house")], ["IPO"])


def test_proposed_trade_has_every_term_of_a_real_one():
    assert {*ProposedTrade.__struct_fields__, "id", "time", "by", "reason"} == set(Trade.__struct_fields__)


def test_shock_counts_right_after_a_close():
    engine = Engine()
    engine.apply([close(1, X=10), trade(day=2), close(2)])
    result = ask(engine, shocks={"X": -0.5})
    variance = 0.94**2 * 0.03**2
    assert result.margin_a.after / result.margin_a.before == approx(0.5 * (1 + 0.06 * 0.693147**2 / variance) ** 0.5)


@pytest.mark.parametrize(
    ("scenario", "error"),
    [
        ({}, "needs trades, shocks or settings"),
        ({"shock": {"X": 0.1}}, "unknown field `shock`"),
        ({"shocks": {"X": -1}}, "> -1.0"),
        ({"shocks": {"x": 0.1}}, "shocks: the book has no price for 'x'"),
        ({"trades": [{"instrument": "X", "quantity": 1, "buyer": "A"}]}, "trades[0]: a trade needs either buyer and"),
        ({"trades": [{"instrument": "X", "quantity": -1, "buyer": "A", "seller": "B"}]}, "trades[0]: quantity -1"),
        (
            {"trades": [{"instrument": "X", "quantity": 1, "buyer": "A", "seller": "B", "trade_date": "2030-01-01"}]},
            "trades[0] would be rejected as future_time",
        ),
    ],
)
def test_scenario_that_cannot_be_done_is_an_error_that_names_the_place(scenario, error):
    engine = Engine()
    engine.apply([trade()])
    with pytest.raises(ValueError, match=re.escape(error)):
        ask(engine, **scenario)
