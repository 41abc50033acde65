"""Holds this version of the model to the results that it first gave.

A change of formula must raise the model's version, or a recovery would lose or repeat calls. If these tests fail
because the model has changed, raise `riskcore.model.VERSION`, say what moved in docs/upgrades.md, and run
`python -m tests.riskcore.version.test_version` to record the new results.
"""

import json
import re
from itertools import zip_longest
from pathlib import Path
from typing import get_args

import msgspec
import pytest
from pytest import approx

from riskcore import Engine, model
from riskcore.events import Event, Factor
from riskcore.model.methods import METHODS
from riskcore.outputs import ALERT_KINDS
from streams.service.journal.format import Entry
from tests.riskcore.version.scenes import scenes
from tests.support.events import settings

RECORDED_SCENES = Path(__file__).with_name("scenes.jsonl")
RECORDED_FIELDS = set(re.findall(r'"(\w+)": ', RECORDED_SCENES.read_text()))
RECORDED_JOURNAL = Path(__file__).with_name("stored_journal.json")
JOURNAL = Path(__file__).parents[2] / "formats" / "version-2" / "journal.jsonl"


def play_scenes(without=()):
    """Yields every message of every scene, as a scene's name, a topic and the message.

    Events of the types in `without` are replaced by one that changes nothing, so that the rest keep their seq.
    """
    engine = Engine()
    for scene, events in scenes(engine):
        outcome = engine.apply(settings() if isinstance(event, without) else event for event in events)
        figures = engine.figures()
        messages = {
            "alert": outcome.alerts,
            "reject": outcome.rejects,
            "risk at a close": [closed.risk for closed in outcome.closes],
            "margin at a close": [margin for closed in outcome.closes for margin in closed.margins],
            "risk": [figures.risk],
            "margin": figures.margins,
            "open call": figures.calls,
        }
        for topic, of_topic in messages.items():
            for message in of_topic:
                yield [scene, topic, json.loads(msgspec.json.encode(message))]


def without_newer_fields(value):
    """Leaves out the fields that the recording has nowhere, since a message may gain fields while no figure moves."""
    if isinstance(value, dict):
        return {field: without_newer_fields(each) for field, each in value.items() if field in RECORDED_FIELDS}
    if isinstance(value, list):
        return [without_newer_fields(each) for each in value]
    return value


@pytest.fixture(scope="module")
def recorded():
    return [to_nine_digits(json.loads(line)) for line in RECORDED_SCENES.read_text().splitlines()]


def to_nine_digits(value):
    """Makes every float in a message compare to nine digits, since the last bits differ between processors."""
    if isinstance(value, float):
        return approx(value, rel=1e-9, abs=1e-9)
    if isinstance(value, dict):
        return {field: to_nine_digits(each) for field, each in value.items()}
    if isinstance(value, list):
        return [to_nine_digits(each) for each in value]
    return value


def play_stored_journal():
    """Returns the alerts, rejects and total margins of an old release's journal, and of each method after it."""
    entries = [msgspec.json.decode(record, type=Entry) for record in JOURNAL.read_bytes().splitlines()]
    engine = Engine()
    outcome = engine.apply(event for entry in entries for event in entry.events)
    figures = {f"close of {each.risk.closed}": each for each in outcome.closes}
    for method in METHODS:
        change = settings(margin_method=method, scenario_count=5_000, var_level=0.9, margin_rule="off")
        outcome.extend(engine.apply([change]))
        figures[method] = engine.figures()
    return {
        "version": model.VERSION,
        "alerts": " ".join(alert.id for alert in outcome.alerts),
        "rejects": " ".join(f"{reject.seq}:{reject.reason}" for reject in outcome.rejects),
        **{name: sum(each.requirement + each.unrealised_loss for each in one.margins) for name, one in figures.items()},
    }


def test_every_member_has_the_figures_calls_and_alerts_that_this_version_always_gave(recorded):
    for line, expected in zip_longest(play_scenes(), recorded):
        assert without_newer_fields(line) == expected


@pytest.mark.parametrize("event_type", [each for each in get_args(Event) if each is not Factor])
def test_pin_depends_on_every_type_of_event(recorded, event_type):
    """A factor is left out: it serves `explain`, and moves no figure."""
    lines = map(without_newer_fields, play_scenes(without=event_type))
    assert any(line != expected for line, expected in zip_longest(lines, recorded))


def test_pin_has_every_kind_of_alert_that_events_alone_can_raise(recorded):
    kinds = {message["kind"] for _, topic, message in recorded if topic == "alert"}
    assert set(ALERT_KINDS) - kinds == {"clock_ahead"}


def test_this_version_of_the_model_gives_what_it_always_gave():
    assert play_stored_journal() == to_nine_digits(json.loads(RECORDED_JOURNAL.read_text()))


def record():
    if json.loads(RECORDED_JOURNAL.read_text())["version"] == model.VERSION:
        raise SystemExit("raise riskcore.model.VERSION first")
    RECORDED_JOURNAL.write_text(json.dumps(play_stored_journal(), indent=1) + "\n")
    RECORDED_SCENES.write_text("".join(json.dumps(line) + "\n" for line in play_scenes()))


if __name__ == "__main__":
    record()
