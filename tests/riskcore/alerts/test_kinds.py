"""Holds the published `Alert`, and the lists of kinds in the layers below, to the types in `riskcore.alerts.kinds`."""

import re
from types import UnionType
from typing import Literal, Union, get_args, get_origin

import msgspec
import pytest

from riskcore.alerts import kinds
from riskcore.outputs import ALERT_KINDS, Alert, Call
from riskcore.state.alert_state import ONE_OFF_KINDS
from tests.support.manual import ROOT

CLASSES = [value for value in vars(kinds).values() if isinstance(value, type)]
TYPES = [cls for cls in CLASSES if issubclass(cls, kinds.AlertBody) and hasattr(cls, "kind")]
GIVEN_BY_THE_EMITTER = {"version", "id", "seq", "time", "kind"}


def fields_of(struct):
    """Returns the type of each field, with the fields of a call's summary in its place, as they are published."""
    fields = {field.name: field.type for field in msgspec.structs.fields(struct)}
    if fields.pop("summary", None):
        fields |= fields_of(kinds.CallSummary)
    return fields


def alternatives(annotation):
    return set(get_args(annotation)) if get_origin(annotation) in (Union, UnionType) else {annotation}


def states_of(kind):
    types = [alert_type for alert_type in TYPES if alert_type.kind == kind]
    return {state for alert_type in types for state in get_args(fields_of(alert_type)["state"])}


@pytest.mark.parametrize("alert_type", TYPES)
def test_every_field_of_a_type_is_a_field_of_alert_that_can_hold_its_values(alert_type):
    published = fields_of(Alert)
    for name, annotation in fields_of(alert_type).items():
        assert name in published.keys() - GIVEN_BY_THE_EMITTER
        allowed = alternatives(published[name])
        for alternative in alternatives(annotation):
            is_text = get_origin(alternative) is Literal and str in allowed
            assert is_text or alternative in allowed, name


def test_every_field_of_alert_is_a_field_of_some_type():
    used = {name for alert_type in TYPES for name in fields_of(alert_type)}
    assert used == fields_of(Alert).keys() - GIVEN_BY_THE_EMITTER


def test_alert_kinds_are_those_of_the_types():
    assert sorted(ALERT_KINDS) == sorted({alert_type.kind for alert_type in TYPES})


def test_kind_that_is_raised_and_never_cleared_is_one_off():
    # A call is raised too, and ends by being met.
    never_cleared = {kind for kind in ALERT_KINDS if "cleared" not in states_of(kind)} - {"margin_call"}
    raised = {kind for kind in ALERT_KINDS if "raised" in states_of(kind)}
    assert never_cleared & raised <= set(ONE_OFF_KINDS) <= never_cleared


def test_table_in_the_schema_has_the_kinds_and_states_of_the_types():
    documented = {}
    for kind, states in re.findall(r"(?m)^\s*\| (\w+) +\| (.*?) +\|", Alert.__doc__)[1:]:
        documented.setdefault(kind, set()).update(states.split(", "))
    expected = {kind: states_of(kind) for kind in ALERT_KINDS}
    assert documented == expected | {"action": {"the type of the event"}}


def test_alert_is_published_flat_in_the_order_of_its_fields_and_without_those_that_are_unset():
    call = Call(id="7-A", member="A", amount=5.0, opened=None, overdue=False)
    body = kinds.MarginCallMetAlert(state="met", summary=kinds.CallSummary.of(call), reason="paid")
    assert msgspec.json.encode(body.to_alert("9:margin_call:met:A", 9, None)) == (
        b'{"version":1,"id":"9:margin_call:met:A","seq":9,"time":null,"kind":"margin_call","state":"met","member":"A",'
        b'"amount":5.0,"opened":null,"reason":"paid","call_id":"7-A","due":null,"outstanding":0.0,"cause":null}'
    )


def test_alert_of_a_later_release_can_be_read():
    message = b'{"id":"1:flood:rising","seq":1,"time":null,"kind":"flood","state":"rising","depth":3}'
    assert msgspec.json.decode(message, type=Alert).kind == "flood"


@pytest.mark.parametrize("kind", ALERT_KINDS)
def test_manual_gives_each_kind_with_its_states_and_its_fields(kind):
    page = (ROOT / "docs" / "alerts.md").read_text()
    (section,) = re.findall(rf"(?ms)^### {kind}\n(.*?)(?=^#|\Z)", page)
    named = set(re.findall(r"[`\"](\w+)[`\"]", section))
    fields = {name for alert_type in TYPES if alert_type.kind == kind for name in fields_of(alert_type)}
    assert states_of(kind) | (fields - {"state"}) <= named
