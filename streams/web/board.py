"""What the board's scripts ask for. It is no part of the promised API."""

import time

import msgspec
from aiohttp import web

from riskcore.outputs import Alert
from streams.history.figures import SPANS
from streams.security.users import User
from streams.sinks.monitor import HISTORY_SECONDS, Analysis, Monitor, Publication
from streams.web import own
from streams.web.access import USER, open_to_all
from streams.web.answers import ANALYST, MONITOR, Query, answer, backend, latest

BOARD_ALERTS = 40
BOARD_INSTRUMENTS = 30
_MEMBERS_SETTINGS = ("timezone", "currency", "margin_scale", "margin_method", "margin_rule")

routes = web.RouteTableDef()


@routes.get("/board.json")
@open_to_all
async def board(request: web.Request) -> web.Response:
    """All that the board shows, in one answer, so that its figures are of one moment. The analysis has its own."""
    await request.app[ANALYST].refresh()
    monitor, user, publication = request.app[MONITOR], request[USER], latest(request)
    member = user.member or request.query.get("member")
    alerts: list[Alert] = [each for each in monitor.alerts if member is None or each.member == member]
    shared = {
        "book": monitor.book,
        "label": monitor.label,
        "user": user,
        "now": time.time(),
        "market_seen_at": monitor.market_seen_at,
        "alerts": [own.alert_for(user, alert) for alert in alerts[-BOARD_ALERTS:]],
    }
    shown = _for_member(monitor, publication, user) if user.member else _for_staff(monitor, publication, member)
    return answer(shared | shown)


@routes.get("/chart.json")
@open_to_all
async def chart(request: web.Request) -> web.Response:
    """Each point is a time, and then CrowdIx and its peak, or a member's figures as a digest has them."""
    query, now = Query(request, "span", "member"), latest(request).figures.risk.time
    span, name = query.choice("span", *SPANS), query.one("member", str, "a name") or request[USER].member
    member, until = name and own.known_member(request, name), now.timestamp() if now else 0.0

    async def points() -> list[tuple[float | None, ...]]:
        digests = backend(request).figures.chart_points(span, until)
        if not member:
            return [(each.time, each.crowdix, each.peak) async for each in digests]
        return [(each.time, *figures) async for each in digests if (figures := each.of(member))]

    return answer({"since": until - SPANS[span][1], "points": await request.app[ANALYST].search(points)})


def _for_staff(monitor: Monitor, publication: Publication, member: str | None) -> dict[str, object]:
    return {
        "figures": publication.figures,
        "analysis": monitor.analysis and _abridged(monitor.analysis, member),
        "settings": publication.settings,
        "peak": monitor.crowdix_peak,
        "history": [sample for sample in monitor.history if sample.second >= time.time() - HISTORY_SECONDS],
        "rejects": monitor.rejects.total(),
        "redis_up": monitor.redis_up,
    }


def _for_member(monitor: Monitor, publication: Publication, user: User) -> dict[str, object]:
    figures, analysis = publication.figures, monitor.analysis
    return {
        "figures": {
            "risk": {"seq": figures.risk.seq, "time": figures.risk.time},
            "margins": [each for each in figures.margins if user.sees(each.member)],
            "calls": [each for each in figures.calls if user.sees(each.member)],
        },
        "analysis": analysis
        and {
            "seq": analysis.explanation.seq,
            "age": analysis.age_seconds,
            "members": [
                {"member": each.member, "positions": each.positions}
                for each in analysis.explanation.members
                if user.sees(each.member)
            ],
        },
        "settings": {name: getattr(publication.settings, name) for name in _MEMBERS_SETTINGS},
    }


def _abridged(analysis: Analysis, member: str | None) -> dict[str, object]:
    whole = analysis.explanation
    return msgspec.structs.asdict(whole) | {
        "age": analysis.age_seconds,
        "reverse_stress": (stress := whole.reverse_stress)
        and msgspec.structs.replace(stress, moves=stress.moves[:BOARD_INSTRUMENTS]),
        "instruments": whole.instruments[:BOARD_INSTRUMENTS],
        "members": [
            each if each.member == member else msgspec.structs.replace(each, positions=each.positions[:1])
            for each in whole.members
        ],
    }
