"""An engine takes over what another version of the model has told."""

import copy

import msgspec
import pytest
from hypothesis import given
from msgspec.structs import replace
from pytest import approx

from riskcore import Engine, Settings, model
from riskcore.events import Clock
from riskcore.state.alert_state import AlertState
from tests.formats.store import STANDING
from tests.support import next_model
from tests.support.events import at, collateral, states, trade
from tests.support.histories import ONE_OF_EACH, histories

NOTHING = [Clock(seconds=0)]
VAR = 2.326348 * 0.03 * 10 * 100


def heard(alerts):
    told = AlertState()
    for alert in alerts:
        told.apply_published(msgspec.json.decode(msgspec.json.encode(alert), type=type(alert)))
    return told


def plain(told):
    calls = {name: (call.amount, round(call.opened, 5), call.overdue) for name, call in told.calls.items()}
    return list(calls.items()), told.crowding, {(kind, name) for kind, names in told.raised.items() for name in names}


def before_an_upgrade():
    """Under plain VaR, each trade needs about 70."""
    engine = Engine(Settings(margin_scale=0))
    funds = [collateral(member, amount) for member, amount in (("opens", 100), ("meets", 50), ("B", 10**6))]
    engine.apply([*funds, trade("opens", instrument="WILD"), trade("meets", instrument="TAME")])
    engine.apply([trade("stays"), trade("grows", instrument="WILD"), Clock(seconds=600)])
    return engine


def test_next_model_tells_only_the_differences_and_an_open_call_keeps_its_deadline(monkeypatch):
    old = before_an_upgrade()
    stored = old.snapshot()
    next_model.install(monkeypatch.setattr)
    engine = Engine.restore(stored)
    assert engine.figures().risk.model_version == model.VERSION
    assert engine.apply([]).alerts == []

    alerts = Engine.restore(engine.snapshot()).apply(NOTHING).alerts
    assert alerts == engine.apply(NOTHING).alerts
    assert {(each.reason, each.seq) for each in alerts} == {("upgrade", old.seq + 1)}
    assert [(each.member, each.state, each.amount, each.opened.minute) for each in alerts if each.member] == [
        ("opens", "opened", approx(4 * VAR - 100), 10),
        ("meets", "met", approx(VAR - 50), 0),
        ("grows", "raised", approx(4 * VAR), 0),
    ]
    assert engine.apply([Clock(time=at(1, "10:29"))]).alerts == []
    late = engine.apply([Clock(time=at(1, "10:30"))]).alerts
    assert [(each.member, each.state, each.reason) for each in late] == [
        (member, "overdue", msgspec.UNSET) for member in ("stays", "grows")
    ]


def test_alerts_of_an_upgrade_and_of_its_event_have_different_ids(monkeypatch):
    stored = before_an_upgrade().snapshot()
    next_model.install(monkeypatch.setattr)
    outcome = Engine.restore(stored).apply([trade("grows", instrument="WILD", clock="10:10")])
    assert states(outcome, "margin_call", "grows") == ["raised", "raised"]
    assert len({each.id for each in outcome.alerts}) == len(outcome.alerts)


def test_every_alert_that_stands_and_was_never_told_is_raised():
    engine = Engine()
    engine.apply([*ONE_OF_EACH, *STANDING])
    stood = copy.deepcopy(engine.alert_state)
    engine.upgrade(AlertState())
    alerts = engine.apply([*NOTHING, Clock(seconds=2)]).alerts  # Buys and sells differ, so crowding must hold.
    assert plain(heard(alerts))[1:] == plain(stood)[1:]
    assert heard(alerts).calls.keys() == stood.calls.keys()
    assert len({each.kind for each in alerts}) == 8


def test_every_alert_that_was_told_and_does_not_stand_is_ended():
    told = heard(Engine().apply([*ONE_OF_EACH, *STANDING]).alerts)
    assert {call.overdue for call in told.calls.values()} == {True, False}
    engine = Engine()
    engine.apply([collateral("F", 1)])
    engine.upgrade(copy.deepcopy(told))
    alerts = engine.apply(NOTHING).alerts
    assert {each.state for each in alerts} == {"met", "cleared"}
    for alert in alerts:
        told.apply_published(alert)
    assert plain(told) == plain(engine.alert_state) == plain(AlertState())


def test_call_whose_deadline_passed_untold_is_overdue_once():
    engine = Engine()
    engine.apply([trade(), Clock(seconds=2000)])
    engine.upgrade(AlertState({name: replace(call, overdue=False) for name, call in engine.alert_state.calls.items()}))
    assert states(engine.apply([*NOTHING, Clock(seconds=2000)]), "margin_call", "A") == ["overdue"]


@pytest.mark.parametrize("deleted", range(6))
def test_calls_keep_their_own_deadlines_when_a_snapshot_stands_in_for_deleted_alerts(deleted):
    engine = Engine()
    alerts = engine.apply([collateral("B", 10**6, clock="08:00"), trade(clock="08:00"), Clock(seconds=3000)]).alerts
    early_snapshot = copy.deepcopy(engine.alert_state)
    again = [trade("B", "A", clock="09:00"), trade(clock="10:00"), trade("C", clock="10:25")]
    alerts += engine.apply([*again, trade(clock="10:26"), trade("C", clock="10:26")]).alerts
    assert [each.state for each in alerts] == ["opened", "overdue", "met", "opened", "opened", "raised", "raised"]
    for told in (early_snapshot, copy.deepcopy(engine.alert_state)):
        for alert in alerts[deleted:]:
            told.apply_published(alert)
        upgraded = Engine.restore(engine.snapshot())
        upgraded.upgrade(told)
        late = upgraded.apply([Clock(time=at(1, clock)) for clock in ("10:29", "10:31", "10:54", "10:56")]).alerts
        assert [(each.member, each.state, each.time.minute) for each in late] == [
            ("A", "overdue", 31),
            ("C", "overdue", 56),
        ]


def test_call_that_was_lowered_and_raised_back_to_the_same_amount_is_not_raised_again_by_an_upgrade():
    engine = Engine(Settings(margin_scale=0))
    alerts = engine.apply([trade(), trade("B", "A", 99), trade(quantity=99)]).alerts
    of_a = [(alert.state, alert.amount) for alert in alerts if alert.member == "A"]
    assert [state for state, _ in of_a] == ["opened", "lowered", "raised"]
    assert of_a[0][1] == of_a[2][1]

    engine.upgrade(heard(alerts))
    assert engine.apply(NOTHING).alerts == []


@given(histories(rich=True))
def test_alerts_alone_give_what_the_engine_has_told_and_the_same_model_has_nothing_to_add(events):
    engine = Engine()
    told = heard(engine.apply([*events, *NOTHING]).alerts)
    assert plain(told) == plain(engine.alert_state)
    # A rule that looks back is fitted afresh at an upgrade, which may rightly move a call.
    if not engine.settings.margin_rule.startswith("emir"):
        engine.upgrade(told)
        assert engine.apply(NOTHING).alerts == []
