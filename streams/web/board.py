"""The routes that the board's scripts call. They are no part of the promised API."""

import time

import msgspec
from aiohttp import web

from riskcore.outputs import Alert
from streams.history.figures import SPANS
from streams.security.users import User
from streams.sinks.monitor import HISTORY_SECONDS, Analysis, Monitor, Publication
from streams.web import member_view
from streams.web.access import USER, open_to_all
from streams.web.answers import ANALYST, MONITOR, Query, answer, backend, latest

BOARD_ALERTS = 40
BOARD_INSTRUMENTS = 30
_MEMBERS_SETTINGS = ("timezone", "currency", "margin_scale", "margin_method", "margin_rule")

routes = web.RouteTableDef()


@routes.get("/board.json")
@open_to_all
async def board(request: web.Request) -> web.Response:
    """Answers with all that the board shows, so that its figures are all as of the same event.

    The analysis is the exception: it may be older, and carries its own seq.
    """
    await request.app[ANALYST].refresh()
    monitor = request.app[MONITOR]
    user = request[USER]
    publication = latest(request)
    member = user.member or request.query.get("member")
    alerts: list[Alert] = [each for each in monitor.alerts if member is None or each.member == member]
    shared = {
        "book": monitor.book,
        "label": monitor.label,
        "user": user,
        "now": time.time(),
        "market_seen_at": monitor.market_seen_at,
        "alerts": [member_view.alert_for(user, alert) for alert in alerts[-BOARD_ALERTS:]],
    }
    shown = _for_member(monitor, publication, user) if user.member else _for_staff(monitor, publication, member)
    return answer(shared | shown)


@routes.get("/chart.json")
@open_to_all
async def chart(request: web.Request) -> web.Response:
    """Answers with the points of a chart over a day, a week or a year.

    Each point is a time, followed by CrowdIx and its peak, or else by one member's requirement, collateral, shortfall
    and what it owes.
    """
    query = Query(request, "span", "member")
    now = latest(request).figures.risk.time
    span = query.choice("span", *SPANS)
    name = query.one("member", str, "a name") or request[USER].member
    member = name and member_view.known_member(request, name)
    until = now.timestamp() if now else 0.0

    async def points() -> list[tuple[float | None, ...]]:
        chart_points = backend(request).figures.chart_points(span, until)
        if not member:
            return [(point.time, point.crowdix, point.peak) async for point in chart_points]
        return [(point.time, *figures) async for point in chart_points if (figures := point.of(member))]

    return answer({"since": until - SPANS[span][1], "points": await request.app[ANALYST].search(points)})


def _for_staff(monitor: Monitor, publication: Publication, member: str | None) -> dict[str, object]:
    """Returns the part of the board's answer that viewers and operators get: the whole book."""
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
    """Returns the part of the board's answer that a member gets: its own figures, and a few of the settings."""
    figures = publication.figures
    analysis = monitor.analysis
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
    """Returns the analysis cut down to what the board shows.

    That is the first `BOARD_INSTRUMENTS` instruments and moves, and only the first position of each member other than
    `member`.
    """
    explanation = analysis.explanation
    return msgspec.structs.asdict(explanation) | {
        "age": analysis.age_seconds,
        "reverse_stress": (stress := explanation.reverse_stress)
        and msgspec.structs.replace(stress, moves=stress.moves[:BOARD_INSTRUMENTS]),
        "instruments": explanation.instruments[:BOARD_INSTRUMENTS],
        "members": [
            each if each.member == member else msgspec.structs.replace(each, positions=each.positions[:1])
            for each in explanation.members
        ],
    }
