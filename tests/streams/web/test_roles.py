"""Every route with every role."""

import asyncio
import json
import re

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from playwright.async_api import expect

from streams.web import analyst
from streams.web.access import Access
from streams.web.server import make_application, serve
from tests.support.browser import in_browser
from tests.support.events import call_of

STAFF = {"released", "viewer", "operator"}
ALL, ANYONE = STAFF | {"member"}, STAFF | {"member", "stranger"}
OWN_TRADE = {"trades": [{"instrument": "X", "quantity": 9_000, "member": "M2", "side": "buy"}], "shocks": {"X": -0.2}}
PAYMENT = {"type": "payment", "member": "M2", "amount": 1, "reason": "for RIVAL's account"}
SCRIPTS = "alerts board calls causes chart desk member net past text trial view"
FILES = ["/", "/board.css", *(f"/{name}.js" for name in SCRIPTS.split())]
REQUESTS = [
    ("/api/v1/events", PAYMENT, {"operator"}),
    *((path, None, ALL) for path in FILES),
    ("/healthz", None, ANYONE),
    ("/readyz", None, ANYONE),
    ("/metrics", None, ALL),
    ("/board.json", None, ALL),
    ("/board.json?member=RIVAL", None, ALL),
    ("/chart.json", None, ALL),
    ("/chart.json?member=RIVAL", None, STAFF),
    ("/api/v1/risk", None, STAFF),
    ("/api/v1/settings", None, STAFF),
    ("/api/v1/explain?member=M2", None, STAFF),
    ("/api/v1/members", None, ALL),
    ("/api/v1/calls", None, ALL),
    ("/api/v1/members/M2", None, ALL),
    ("/api/v1/members/M2?close=2024-01-01", None, ALL),
    ("/api/v1/members/M2?at=2024-01-02T10:01", None, ALL),
    ("/api/v1/members/M2/trades", None, ALL),
    ("/api/v1/members/RIVAL", None, STAFF),
    ("/api/v1/members/RIVAL?at=2024-01-02T10:01", None, STAFF),
    ("/api/v1/members/RIVAL/trades", None, STAFF),
    ("/api/v1/alerts", None, ALL),
    ("/api/v1/alerts?format=csv", None, ALL),
    ("/api/v1/alerts?member=RIVAL", None, STAFF),
    ("/api/v1/what-if", OWN_TRADE, ALL),
    ("/api/v1/what-if", {"trades": [{"instrument": "X", "quantity": 1, "buyer": "M2", "seller": "RIVAL"}]}, STAFF),
    ("/api/v1/what-if", {"settings": {"alpha": 1}}, STAFF),
    ("/api/v1/schemas/risk", None, ALL),
    ("/api/v1/openapi.json", None, ALL),
]


def answers(desk, role, requests, **headers):
    async def run():
        bearer = {"Authorization": f"Bearer {desk.tokens.get(role, 's' * 48)}"}
        async with (
            serve(desk.monitor, "127.0.0.1", 0, desk.access) as url,
            aiohttp.ClientSession(url, headers=bearer | headers) as session,
        ):
            found = []
            for path, body, *_ in requests:
                async with session.request("POST" if body else "GET", path, json=body) as response:
                    found.append((response.status, await response.text()))
            return found

    return asyncio.run(run())


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(analyst, "PATIENCE_SECONDS", 30)


def test_no_route_is_left_out(desk):
    routes = make_application(desk.monitor, desk.access.guard("127.0.0.1")).router.routes()
    tried = [("POST" if body else "GET", path.partition("?")[0]) for path, body, _ in REQUESTS]
    for route in routes:
        pattern = re.sub(r"{\w+}", "[^/]+", route.resource.canonical)
        assert route.method == "HEAD" or any(
            route.method == method and re.fullmatch(pattern, path) for method, path in tried
        ), route


@pytest.mark.parametrize("role", sorted(ANYONE))
def test_each_route_is_open_to_its_roles_alone(desk, role):
    seq, refused = desk.monitor.engine.seq, 401 if role == "stranger" else 403
    found = [(path, status) for (path, *_), (status, _) in zip(REQUESTS, answers(desk, role, REQUESTS), strict=True)]
    assert found == [(path, 200 if role in roles else refused) for path, _, roles in REQUESTS]
    assert desk.monitor.engine.seq == seq + (role == "operator")


def test_member_is_told_nothing_of_others_or_of_the_market_by_any_route(desk):
    answers(desk, "operator", REQUESTS[:1])
    figures = [each for each in REQUESTS if not re.search("schemas|openapi", each[0]) and each[0] not in FILES]
    risk = desk.monitor.latest.figures.risk
    secrets = [
        "RIVAL",
        "SECRET",
        "own_risk",
        *(repr(each)[:8] for each in (risk.crowdix, risk.margin_a, risk.std_exposure)),
    ]
    staffs, members = ("".join(text for _, text in answers(desk, role, figures)) for role in ("viewer", "member"))
    assert [secret for secret in secrets if secret in staffs] == secrets
    assert [secret for secret in secrets if secret in members] == []
    assert 'crowdix_member_call_outstanding{book="main",member="M2"} 496.9' in members


def test_member_cannot_tell_another_member_from_a_name_that_is_none(desk):
    there, not_there = answers(desk, "member", [("/api/v1/members/RIVAL", None), ("/api/v1/members/rival", None)])
    assert there == not_there


def test_token_that_is_taken_out_of_the_file_stops_working_at_once(desk):
    desk.users.write_text(desk.users.read_text().partition('["early shift"]')[0])
    assert [answers(desk, role, [("/api/v1/calls", None)])[0][0] for role in ("viewer", "operator")] == [200, 401]


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_request_of_another_origin_is_refused_though_it_has_an_operators_token(desk, headers):
    [(status, text)] = answers(desk, "operator", REQUESTS[:1], **headers)
    assert (status, json.loads(text)) == (403, {"error": "a page of another origin may not send this"})


@pytest.mark.slow
def test_page_on_another_port_of_loopback_can_neither_act_nor_frame_the_board(desk, chromium):
    waiver = json.dumps(
        {"type": "call_action", "action": "waive", "call_id": call_of(desk.monitor.engine, "M2").id, "reason": "x"}
    )
    attempts = """async ([url, body]) => {
        const post = (more) => fetch(url, { method: "POST", body, credentials: "include", ...more }).catch(() => {});
        await post({ mode: "no-cors" });
        await post({ headers: { "Content-Type": "application/json" } });
    }"""

    async def watch(page):
        elsewhere = web.Application()

        async def framing(_):
            return web.Response(text=f'<iframe src="{url}"></iframe>', content_type="text/html")

        elsewhere.router.add_get("/", framing)
        async with serve(desk.monitor, "127.0.0.1", 0, Access(operator="me")) as url, TestServer(elsewhere) as other:
            await page.goto(str(other.make_url("/")))
            await page.evaluate(attempts, [f"{url}api/v1/events", waiver])
            await expect(page.frame_locator("iframe").locator("#calls")).to_have_count(0)
            assert call_of(desk.monitor.engine, "M2")
            await page.goto(url)
            await page.evaluate(attempts, [f"{url}api/v1/events", waiver])
            assert not call_of(desk.monitor.engine, "M2")

    in_browser(chromium, watch)
