"""The API's routes for the book as it was: a member's figures at a time or a close, and past alerts."""

import datetime as dt
import sys
from zoneinfo import ZoneInfo

import msgspec
from aiohttp import web

from riskcore.outputs import ALERT_KINDS, Alert
from streams.history.alerts import AlertPage
from streams.history.figures import NotKept
from streams.reports.tables import csv_lines
from streams.web import member_view
from streams.web.access import USER, open_to_all
from streams.web.answers import ANALYST, Query, answer, backend, latest, refusal

MAX_ALERTS = 1_000
_FIRST_COLUMNS = ("time", "kind", "state", "member", "amount", "outstanding", "due", "cause", "by", "reason")
_COLUMNS = tuple(dict.fromkeys([*_FIRST_COLUMNS, *Alert.__struct_fields__]))

routes = web.RouteTableDef()


@routes.get("/api/v1/members/{name:[^/]+}")
@open_to_all
async def member(request: web.Request) -> web.Response:
    """Answers with one member's figures: the latest, or those at the time `at` or at the close of the day `close`."""
    query = Query(request, "at", "close")
    analyst = request.app[ANALYST]
    at = query.time("at")
    close = query.one("close", dt.date.fromisoformat, "a date such as 2026-05-04")
    if at and close:
        raise refusal(web.HTTPBadRequest, "give at or close, and not both")
    name = member_view.known_member(request, request.match_info["name"])
    publication = latest(request)
    if close:
        return answer(await analyst.search(lambda: backend(request).figures.at_close(name, close)))
    if at and (now := publication.figures.risk.time) and at < now:
        return answer(await analyst.search(lambda: backend(request).figures.at(name, at)))
    figures = await analyst.read_engine(lambda engine: engine.member(name))
    if at and figures.time != at:
        reached = figures.time and figures.time.astimezone(ZoneInfo(publication.settings.timezone)).isoformat()
        raise NotKept(f"the book's time is {reached or 'not yet set'}; leave out `at` for the latest figures")
    return answer(figures)


@routes.get("/api/v1/alerts")
@open_to_all
async def alerts(request: web.Request) -> web.StreamResponse:
    """Answers with one page of past alerts as JSON, or streams all of the pages as one CSV file."""
    query = Query(request, "member", "kind", "since", "until", "order", "limit", "page", "format")
    user = request[USER]
    kinds = query.all("kind")
    members = [member_view.known_member(request, name) for name in query.all("member")]
    for kind in sorted(set(kinds) - set(ALERT_KINDS)):
        raise refusal(web.HTTPBadRequest, f"there is no kind {kind!r}; there are {', '.join(ALERT_KINDS)}")
    since = query.time("since", dt.time.min)
    until = query.time("until", dt.time.max)
    if since and until and since > until:
        raise refusal(web.HTTPBadRequest, "since is later than until")
    newest_first = query.choice("order", "oldest", "newest") == "newest"
    first = query.count("page", 0, sys.maxsize - 1)
    formats = ("csv", "json") if request.headers.get("Accept", "").startswith("text/csv") else ("json", "csv")
    is_csv = query.choice("format", *formats) == "csv"
    limit = query.count("limit", 1, MAX_ALERTS)
    if is_csv and limit:
        raise refusal(web.HTTPBadRequest, "a CSV file has no pages, and so no limit; narrow it with since and until")

    def is_wanted(alert: Alert) -> bool:
        is_of_member = user.sees(alert.member) and (not members or alert.member in members)
        return is_of_member and (not kinds or alert.kind in kinds)

    async def read(page: int | None) -> AlertPage:
        size = MAX_ALERTS if is_csv else limit or 100
        past = backend(request).alerts
        found = await request.app[ANALYST].search(
            lambda: past.page(is_wanted, size, since=since, until=until, newest_first=newest_first, page=page)
        )
        return AlertPage([member_view.alert_for(user, alert) for alert in found.alerts], found.next)

    page = await read(first)
    if not is_csv:
        return answer(page)
    response = web.StreamResponse(headers={"Content-Disposition": 'attachment; filename="alerts.csv"'})
    response.content_type = "text/csv"
    response.charset = "utf-8"
    await response.prepare(request)
    try:
        await response.write(csv_lines([_COLUMNS, *map(_row, page.alerts)]).encode())
        while page.next:
            page = await read(int(page.next))
            await response.write(csv_lines(map(_row, page.alerts)).encode())
    except Exception:
        if request.transport:  # Break the connection, so that half a file cannot pass for all of it.
            request.transport.abort()
    return response


def _row(alert: Alert) -> list[object]:
    """Returns an alert as a row of the CSV file. A field that holds a list or a mapping becomes JSON."""
    cells = map(msgspec.to_builtins(alert).get, _COLUMNS)
    return [msgspec.json.encode(cell).decode() if isinstance(cell, dict | list | tuple) else cell for cell in cells]
