"""What is outstanding on a call, why it came and went, and what a desk can do about it."""

import datetime as dt

import pytest
from msgspec.structs import replace
from pytest import approx

from riskcore import Engine
from riskcore.events import Clock, Haircut
from tests.support.derivatives import engine_after
from tests.support.events import (
    action,
    at,
    call_of,
    close,
    collateral,
    margins,
    number,
    payment,
    price,
    reasons,
    settings,
    states,
    trade,
)

# With these, a member's requirement is 2.326 x 3% of its position, whatever the others hold.
PLAIN_VAR = {"margin_scale": 0, "intraday": False}
RATE = 2.326348 * 0.03
CALLED = approx(10_000 * RATE - 200, abs=1e-3)


def called(*before, **changes):
    """A has bought 1,000 at 10 on collateral of 200, at 10:00."""
    return engine_after(
        collateral("A", 200), collateral("B", 10**7), *before, trade(quantity=1_000), **PLAIN_VAR | changes
    )


def utc(clock, day=1):
    return at(day, clock).replace(tzinfo=dt.UTC)


def story(outcome):
    return [
        (each.state, each.reason or None)
        for each in outcome.alerts
        if each.kind == "margin_call" and each.member == "A"
    ]


@pytest.mark.parametrize(
    "pay",
    [lambda due: collateral("A", 200 + due, clock="10:10"), lambda due: payment("A", due, clock="10:10")],
    ids=["as collateral", "as a payment"],
)
def test_member_who_pays_what_was_called_has_met_it_though_the_price_has_slipped(pay):
    engine = called()
    outcome = engine.apply([price(9.98, clock="10:05"), pay(round(call_of(engine).amount, 2)), Clock(seconds=7_200)])
    assert story(outcome) == [("met", "paid")]
    assert margins(engine)["A"].shortfall == approx(20 - 20 * RATE, abs=0.01)


def test_shortfall_that_a_met_call_leaves_is_a_new_call_with_a_new_deadline():
    engine = called()
    first = call_of(engine)
    outcome = engine.apply([price(9.9, clock="10:05"), payment("A", 500, clock="10:20")])
    assert story(outcome) == [("met", "paid"), ("opened", None)]
    second = call_of(engine)
    assert (second.id != first.id, second.due, second.amount) == (
        True,
        utc("10:50"),
        approx(9_900 * RATE + 100 - 700, abs=1e-3),
    )


def test_bad_tick_that_is_put_right_takes_its_call_down_with_it():
    engine = called()
    engine.apply([price(0.1, clock="10:01"), price(10, clock="10:02")])
    assert (call_of(engine).amount, call_of(engine).outstanding) == (approx(100 * RATE + 9_900 - 200, abs=1e-3), CALLED)


def test_call_that_a_bad_tick_has_blown_up_is_paid_and_raised_as_if_it_had_not_been():
    def after_a_tick(*events):
        engine = called()
        outcome = engine.apply([price(0.1, clock="10:01"), price(10, clock="10:02")])
        assert [each.call.outstanding for each in outcome.alerts if each.kind == "call_lowered"] == [CALLED]
        return story(engine.apply(events))

    assert after_a_tick(price(9.99, clock="10:03"), payment("A", 497.91, clock="10:04")) == [("met", "paid")]
    assert after_a_tick(price(9, clock="10:03")) == [("raised", None)]


def test_part_of_a_cent_that_a_payment_leaves_is_not_called():
    engine = engine_after(trade(quantity=1_000), **PLAIN_VAR)
    assert story(engine.apply([payment("A", 697.90), Clock(seconds=7_200)])) == [("met", "paid")]


def test_part_payment_leaves_the_rest_outstanding_and_a_withdrawal_or_a_failed_payment_adds_to_it():
    engine, whole = called(call_raise=5), 10_000 * RATE - 200
    for event, left in [
        (payment("A", 100), -100),
        (collateral("A", 350), -250),
        (collateral("A", 300), -200),
        (payment("A", -100), -100),
    ]:
        engine.apply([event])
        assert (call_of(engine).amount, call_of(engine).outstanding) == (CALLED, approx(whole + left, abs=1e-3))


def test_pledged_stock_pays_a_call_after_its_haircut():
    engine = called(price(50, "S"), Haircut(asset="S", haircut=number(0.2)))
    engine.apply([collateral("A", 10, asset="S")])
    assert call_of(engine).outstanding == approx(10_000 * RATE - 200 - 400, abs=1e-3)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (trade("B", "A", 900, 9.6), "positions"),
        (price(10, clock="10:01"), "prices"),
        (trade("C", "B", 1, 10, clock="10:01"), "prices"),
        (settings(var_level=0.6), "settings"),
    ],
)
def test_met_call_says_what_met_it(event, reason):
    engine = engine_after(collateral("A", 800), trade(quantity=1_000), trade("C", "B", 1, 9.6), **PLAIN_VAR)
    assert story(engine.apply([event])) == [("met", reason)]


def test_call_that_a_change_of_settings_meets_names_who_made_it():
    outcome = called().apply([replace(settings(var_level=0.6), by="risk committee", reason="minute 4")])
    assert {(each.kind, each.by, each.reason) for each in outcome.alerts} == {
        ("settings_changed", "risk committee", "minute 4"),
        ("margin_call", "risk committee", "settings"),
    }


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ([trade(quantity=5_000, day=2)], "own_trades"),
        ([price(7, day=2)], "prices"),
        ([collateral("A", 100, day=2)], "collateral"),
        ([settings(margin_scale=100)], "settings"),
        ([trade(name, f"not {name}", 20_000, day=2) for name in "CDEFGHIJKLMNOPQ"], "others_trades"),
        ([collateral("A", 950, day=2), price(8.5, day=2), collateral("A", 1_000, day=2)], "prices"),
    ],
)
def test_cause_is_what_has_added_most_since_the_last_close(events, cause):
    """A has a small position beside a large and unrelated one, so a crowd that joins it raises its Margin(A)."""
    engine = engine_after(
        collateral("A", 10**6),
        trade(quantity=1_000),
        trade("Y1", "Y2", 20_000, instrument="Y"),
        margin_scale=2,
        intraday=False,
    )
    engine.apply([collateral("A", 1_000), close(1)])
    assert call_of(engine) is None
    opened = [each for each in engine.apply(events).alerts if each.member == "A"]
    assert (opened[0].state, opened[0].cause) == ("opened", cause)


def test_extension_moves_the_deadline_and_ends_being_overdue():
    engine = called()
    outcome = engine.apply([Clock(time=at(1, "10:40")), action(call_of(engine), "extend", due=at(1, "11:00"))])
    assert [(each.kind, each.state) for each in outcome.alerts] == [
        ("margin_call", "overdue"),
        ("call_action", "extended"),
    ]
    assert (call_of(engine).due, call_of(engine).overdue) == (utc("11:00"), False)
    assert story(engine.apply([Clock(time=at(1, "10:59:59"))])) == []
    assert story(engine.apply([Clock(seconds=1)])) == [("overdue", None)]


def test_acknowledgement_outlasts_a_raise_and_a_snapshot():
    engine = called()
    (alert,) = engine.apply([action(call_of(engine), "acknowledge", by="early shift")]).alerts
    assert (alert.state, alert.by, alert.reason, alert.outstanding) == ("acknowledged", "early shift", "agreed", CALLED)
    engine.apply([trade(quantity=1_000)])
    assert call_of(Engine.restore(engine.snapshot())).acknowledged_by == "early shift"


def test_action_that_cannot_be_done_changes_nothing():
    engine = called()
    call = call_of(engine)
    engine.apply([action(call, "acknowledge")])
    before = engine.figures().calls
    outcome = engine.apply(
        [
            action(call, "acknowledge"),
            action(call, "extend", due=at(1, "10:30")),
            action(replace(call, id="1-A"), "waive"),
            payment("a", 5),
        ]
    )
    assert (reasons(outcome), outcome.alerts, engine.figures().calls) == (["duplicate", *["invalid"] * 3], [], before)
    assert call.id in outcome.rejects[2].detail and "'A'" in outcome.rejects[3].detail


@pytest.mark.parametrize("ends_it", [trade(quantity=100), close(1)], ids=["growth", "the close"])
def test_waiver_holds_until_the_shortfall_has_grown_or_the_day_has_closed(ends_it):
    engine = called()
    assert story(engine.apply([action(call_of(engine), "waive"), trade(quantity=170), Clock(seconds=3_600)])) == [
        ("met", "waived")
    ]
    assert story(engine.apply([ends_it])) == [("opened", None)]


def test_shortfall_must_last_before_it_is_called():
    engine = called(call_wait_seconds=120)
    gone_and_back = [trade("B", "A", 900, clock="10:01:59"), trade("A", "B", 900, clock="10:03")]
    assert story(engine.apply([*gone_and_back, Clock(seconds=119)])) == []
    assert story(engine.apply([Clock(seconds=1)])) == [("opened", None)]
    assert call_of(engine).due == utc("10:35")


def test_raise_waits_for_its_time_and_then_needs_no_other_event():
    engine = called(call_raise_seconds=600)
    assert story(engine.apply([trade(quantity=5_000, clock="10:01"), Clock(time=at(1, "10:09:59"))])) == []
    assert story(engine.apply([Clock(seconds=1)])) == [("raised", None)]


def test_urgent_growth_does_not_wait_for_its_raise():
    engine = called(call_raise_seconds=600, urgent_call=3_000)
    assert [story(engine.apply([trade(quantity=more)])) for more in (4_000, 400)] == [[], [("raised", None)]]


@pytest.mark.parametrize(("urgent_call", "is_called"), [(490, True), (500, False), (0, False)])
def test_urgent_shortfall_is_called_at_once_whatever_the_collateral(urgent_call, is_called):
    engine = called(call_threshold=100, call_wait_seconds=600, minimum_call=10**6, urgent_call=urgent_call)
    assert bool(call_of(engine)) == is_called


def calm_book():
    return engine_after(*(trade(f"long {n}", f"short {n}", instrument=f"own {n}") for n in range(9)))


def side(member, which, clock):
    return trade(None, None, 100_000, id="large", member=member, side=which, clock=clock)


def test_first_side_of_a_trade_raises_no_crowding_alert_and_is_no_peak():
    whole = calm_book().apply([trade("long 0", "short 0", 100_000, clock="10:01")])
    halves = calm_book().apply([side("long 0", "buy", "10:01"), side("short 0", "sell", "10:01:01")])
    assert states(halves, "crowding") == states(whole, "crowding")
    assert halves.crowdix_peak == approx(whole.crowdix_peak)


def test_side_that_stays_alone_for_two_seconds_is_believed():
    engine = calm_book()
    assert states(engine.apply([side("long 0", "buy", "10:01"), Clock(seconds=1.9)]), "crowding") == []
    assert states(engine.apply([Clock(seconds=0.1)]), "crowding") == ["critical"]


def test_crowding_that_ends_for_want_of_members_says_so():
    engine = engine_after(*(trade(f"long {n}", f"short {n}") for n in range(3)))
    (cleared,) = (each for each in engine.apply([trade("short 0", "long 0")]).alerts if each.kind == "crowding")
    assert (cleared.state, cleared.reason) == ("cleared", "too_few_members")
