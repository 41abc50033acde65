"""The JSON API. Figures come from the active engine or not at all."""

import time

import msgspec
from aiohttp import web

from streams.monitor import HISTORY_SECONDS, Monitor, Publication

BOARD_ALERTS = 40

MONITOR = web.AppKey("monitor", Monitor)
routes = web.RouteTableDef()


@routes.get("/api/v1/risk")
async def risk(request: web.Request) -> web.Response:
    return _json(_latest(request).figures.risk)


@routes.get("/api/v1/members")
async def members(request: web.Request) -> web.Response:
    return _json(sorted(_latest(request).figures.margins, key=lambda margin: -margin.margin_a))


@routes.get("/api/v1/calls")
async def calls(request: web.Request) -> web.Response:
    return _json(sorted(_latest(request).figures.calls, key=lambda call: -call.amount))


@routes.get("/board.json")
async def board(request: web.Request) -> web.Response:
    """All that the board shows, in one answer, so that its parts are never of different moments."""
    monitor, latest, now = request.app[MONITOR], _latest(request), time.time()
    # In a rout a call is raised again and again, and would bury the rest. The open calls show the amounts.
    alerts = [alert for alert in monitor.alerts if (alert.kind, alert.state) != ("margin_call", "raised")]
    return _json(
        {
            "book": monitor.book,
            "label": monitor.label,
            "figures": latest.figures,
            "settings": latest.settings,
            "peak": monitor.crowdix_peak,
            "now": now,
            "market_seen_at": monitor.market_seen_at,
            "history": [sample for sample in monitor.history if sample.second >= now - HISTORY_SECONDS],
            "alerts": alerts[-BOARD_ALERTS:],
            "rejects": monitor.rejects.total(),
            "redis_up": monitor.redis_up,
        }
    )


def _latest(request: web.Request) -> Publication:
    monitor = request.app[MONITOR]
    if (latest := monitor.latest) is None:
        body = {"error": "this process has no current figures", "book": monitor.book, "state": monitor.state}
        raise web.HTTPServiceUnavailable(text=msgspec.json.encode(body).decode(), content_type="application/json")
    return latest


def _json(content: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(content), content_type="application/json")
