"""The API's routes for the book as it is now. Only the active engine serves figures; other processes answer 503."""

from collections.abc import Awaitable
from typing import TypeVar

import msgspec
from aiohttp import web

from riskcore.analysis import Scenario
from riskcore.outputs import Figures
from streams.web import member_view
from streams.web.access import USER, open_to_all
from streams.web.answers import ANALYST, Query, answer, body, latest, refusal
from streams.web.openapi import description
from streams.web.schemas import TYPES, json_schema

MAX_TRADES = 200

Answer = TypeVar("Answer")
routes = web.RouteTableDef()
_scenarios = msgspec.json.Decoder(Scenario)


@routes.get("/api/v1/risk")
async def risk(request: web.Request) -> web.Response:
    return answer(_present(request).risk)


@routes.get("/api/v1/members")
@open_to_all
async def members(request: web.Request) -> web.Response:
    margins = (each for each in _present(request).margins if request[USER].sees(each.member))
    return answer(sorted(margins, key=lambda margin: -margin.margin_a))


@routes.get("/api/v1/calls")
@open_to_all
async def calls(request: web.Request) -> web.Response:
    open_calls = (each for each in _present(request).calls if request[USER].sees(each.member))
    return answer(sorted(open_calls, key=lambda call: -call.amount))


@routes.get("/api/v1/members/{name:[^/]+}/trades")
@open_to_all
async def trades(request: web.Request) -> web.Response:
    count = Query(request, "limit").count("limit", 1, MAX_TRADES) or 20
    name = member_view.known_member(request, request.match_info["name"])
    return answer(await request.app[ANALYST].read_engine(lambda engine: engine.latest_trades(name, count)))


@routes.get("/api/v1/settings")
async def settings(request: web.Request) -> web.Response:
    Query(request)
    return answer(latest(request).settings)


@routes.get("/api/v1/explain")
async def explain(request: web.Request) -> web.Response:
    query = request.query
    # A misspelt filter would pass the whole book off as the subset.
    for name in sorted(query.keys() - {"member", "group"}):
        raise refusal(web.HTTPUnprocessableEntity, f"there is no parameter {name!r}; use member or group")
    return answer(
        await _answer_or_422(request.app[ANALYST].explain(query.getall("member", []), query.getall("group", [])))
    )


@routes.post("/api/v1/what-if")
@open_to_all
async def what_if(request: web.Request) -> web.Response:
    _refuse_the_past(request)
    member_view.check_scenario(request[USER], scenario := await body(request, _scenarios, "a scenario"))
    return answer(member_view.what_if_for(request[USER], await _answer_or_422(request.app[ANALYST].what_if(scenario))))


@routes.get("/api/v1/schemas/{name}")
@open_to_all
async def schema(request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in TYPES:
        raise refusal(web.HTTPNotFound, f"there is no schema {name!r}; there are {', '.join(TYPES)}")
    return answer(json_schema(name))


@routes.get("/api/v1/openapi.json")
@open_to_all
async def openapi(_: web.Request) -> web.Response:
    return answer(description())


def _present(request: web.Request) -> Figures:
    """Returns the latest figures, unless the request asks for the past."""
    _refuse_the_past(request)
    return latest(request).figures


def _refuse_the_past(request: web.Request) -> None:
    """Raises 400 if the request has a parameter that asks for the past.

    These routes ignore other unknown parameters, and callers may rely on that. Ignoring one of these would pass the
    present figures off as past ones.
    """
    for name in sorted(request.query.keys() & {"at", "close", "since", "until"}):
        past = "the past is at /api/v1/members/NAME and /api/v1/alerts"
        raise refusal(web.HTTPBadRequest, f"there is no parameter {name!r} here; {past}")


async def _answer_or_422(question: Awaitable[Answer]) -> Answer:
    """Awaits a question, and raises 422 if it does not fit the book."""
    try:
        return await question
    except ValueError as error:
        raise refusal(web.HTTPUnprocessableEntity, str(error)) from None
