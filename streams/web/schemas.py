"""JSON Schemas of what Crowdix reads and writes, made from the types themselves so that they cannot drift."""

from typing import Any

import msgspec

from riskcore.analysis import BookExplanation, Scenario, ScenarioResult
from riskcore.engine.history_points import MemberFigures
from riskcore.events import Event
from riskcore.outputs import Alert, Margin, Reject, Risk
from riskcore.settings import Settings

TYPES: dict[str, Any] = {
    "events": Event | list[Event],
    "risk": Risk,
    "margins": Margin,
    "alerts": Alert,
    "rejects": Reject,
    "explanation": BookExplanation,
    "scenario": Scenario,
    "what-if": ScenarioResult,
    "member": MemberFigures,
    "settings": Settings,
}


def json_schema(name: str) -> dict[str, Any]:
    """Returns the JSON Schema of one of `TYPES`."""
    [schema], definitions = components([TYPES[name]], "#/$defs/{name}")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "$defs": definitions}


def components(types: list[Any], reference: str) -> tuple[list[Any], dict[str, Any]]:
    """Returns a schema for each type, and the definitions that they point to by the template `reference`."""
    schemas, definitions = msgspec.json.schema_components(types, ref_template=reference)
    return _as_read(list(schemas)), _as_read(definitions)


def _as_read(node: Any) -> Any:
    """Returns the schema with every decimal allowed to be a number as well as a string.

    msgspec describes what it writes, which is a string, but it also reads a decimal from a JSON number.
    """
    if isinstance(node, list):
        return [_as_read(item) for item in node]
    if not isinstance(node, dict):
        return node
    if node.get("format") == "decimal":
        return node | {"type": ["number", "string"]}
    return {key: _as_read(value) for key, value in node.items()}
