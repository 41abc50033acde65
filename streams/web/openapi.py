"""The OpenAPI description of the JSON API."""

from importlib.metadata import version
from typing import Any, NamedTuple

import msgspec

from riskcore.analysis import BookExplanation, Scenario, ScenarioResult
from riskcore.engine.blotter import BookedTrade
from riskcore.engine.history_points import MemberFigures
from riskcore.outputs import Call, Margin, Risk
from riskcore.settings import Settings
from streams.history.alerts import AlertPage
from streams.inputs.orders import Order
from streams.sinks.backend import Receipt
from streams.web.schemas import TYPES, components


class Problem(msgspec.Struct):
    """Why there is no answer. A 503 also gives the `book` and the process's `state`."""

    error: str


class _Operation(NamedTuple):
    """One route of the API. `answer` and `body` are types, and `failures` are its statuses besides 401 and 403."""

    method: str
    path: str
    summary: str
    answer: Any
    failures: tuple[int, ...] = (503,)
    parameters: tuple[dict[str, Any], ...] = ()
    body: Any = None


def _query(name: str, description: str, **schema: object) -> dict[str, Any]:
    """Describes a query parameter, which is a string unless `schema` says otherwise."""
    return {"name": name, "in": "query", "description": description, "schema": {"type": "string"} | schema}


def _names(name: str, description: str) -> dict[str, Any]:
    """Describes a query parameter that may be repeated."""
    return _query(name, f"{description} Repeatable.", type="array", items={"type": "string"})


_SCHEMA_NAME = {"name": "name", "in": "path", "required": True, "schema": {"type": "string", "enum": list(TYPES)}}
_MEMBER = {"name": "name", "in": "path", "required": True, "schema": {"type": "string"}}
_FAILURES = {
    400: "The body or a parameter is wrong.",
    401: "The process has a token, and the request lacks it.",
    403: "It is not open to this role, or comes from a page of another origin.",
    404: "There is no such schema or member, or the history does not reach there.",
    413: "The body is larger than 1 MiB.",
    415: "The body is not marked as JSON.",
    422: "The question or the event does not fit the book.",
    429: "Too many questions are waiting.",
    503: "This process is not the active engine.",
    504: "Kafka or the engine has not answered. An event may still be taken.",
}
_OPERATIONS = (
    _Operation("get", "risk", "The latest figures of the whole book.", Risk),
    _Operation("get", "members", "Each member's figures, largest Margin(A) first.", list[Margin]),
    _Operation("get", "calls", "Open margin calls, largest first.", list[Call]),
    _Operation(
        "get",
        "explain",
        "Who and what is behind Margin(A), for the whole book or a subset of members.",
        BookExplanation,
        (422, 429, 503),
        (_names("member", "A member of the subset."), _names("group", "A group of the subset.")),
    ),
    _Operation(
        "get",
        "members/{name}",
        "One member's figures, positions and call: now, or as they were.",
        MemberFigures,
        (400, 404, 429, 503, 504),
        (_MEMBER, _query("at", "A time, by default in the book's zone."), _query("close", "A closed day.")),
    ),
    _Operation(
        "get",
        "members/{name}/trades",
        "A member's latest trades that have yet to settle.",
        list[BookedTrade],
        (400, 404, 429, 503),
        (_MEMBER, _query("limit", "How many; 20 by default.", type="integer")),
    ),
    _Operation(
        "get",
        "alerts",
        "Past alerts and actions, a page at a time.",
        AlertPage,
        (400, 404, 429, 503, 504),
        (
            _names("member", "Only this member's."),
            _names("kind", "Only this kind."),
            _query("since", "From this date or time."),
            _query("until", "Up to this date or time, which is included."),
            _query("order", "Which come first.", enum=["oldest", "newest"]),
            _query("limit", "The size of a page; 100 by default.", type="integer"),
            _query("page", "The `next` of the page before."),
            _query("format", "With csv, all pages come as one file.", enum=["json", "csv"]),
        ),
    ),
    _Operation("get", "settings", "The settings in force.", Settings, (400, 503)),
    _Operation(
        "post",
        "events",
        "An operator's event. It needs a `reason`; `by` is the token's name, and `time` is by default the book's.",
        Receipt,
        (400, 413, 415, 422, 503, 504),
        (_query("new_member", "Whether a balance may be a new member's first.", type="boolean"),),
        Order,
    ),
    _Operation(
        "post",
        "what-if",
        "What settings, trades or price shocks would change. The book is not touched.",
        ScenarioResult,
        (400, 413, 422, 429, 503),
        body=Scenario,
    ),
    _Operation("get", "schemas/{name}", "The JSON Schema of a message.", dict, (404,), (_SCHEMA_NAME,)),
    _Operation("get", "openapi.json", "This description.", dict, ()),
)


def description() -> dict[str, Any]:
    """Returns the OpenAPI 3.1 document."""
    types = [Problem, Scenario, Order, *(operation.answer for operation in _OPERATIONS)]
    schemas, definitions = components(types, "#/components/schemas/{name}")

    def content(kind: Any) -> dict[str, Any]:
        return {"content": {"application/json": {"schema": schemas[types.index(kind)]}}}

    def described(operation: _Operation) -> dict[str, Any]:
        responses = {"200": {"description": "The answer."} | content(operation.answer)}
        for status in sorted((401, 403, *operation.failures)):
            responses[str(status)] = {"description": _FAILURES[status]} | content(Problem)
        body = {"requestBody": {"required": True} | content(operation.body)} if operation.body else {}
        return {"summary": operation.summary, "parameters": list(operation.parameters), "responses": responses} | body

    return {
        "openapi": "3.1.0",
        "info": {"title": "Crowdix", "version": version("crowdix")},
        "paths": {f"/api/v1/{each.path}": {each.method: described(each)} for each in _OPERATIONS},
        "security": [{}, {"token": []}],
        "components": {"schemas": definitions, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
