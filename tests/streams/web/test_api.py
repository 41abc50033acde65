import asyncio
import threading
from contextlib import asynccontextmanager

import aiohttp
import jsonschema
import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from streams.sinks import monitor as monitoring
from streams.sinks.monitor import Status
from streams.web import actions, analyst, api, past
from streams.web.server import serve
from tests.streams.engines import HOSTILE_INSTRUMENT, crowded_monitor, send
from tests.streams.publications import HOSTILE_NAME
from tests.support.events import margins, price, trade

PROPOSAL = {"trades": [{"instrument": "Y", "quantity": 500, "buyer": "B", "seller": "C"}]}


def served(test):
    """Runs `test(monitor, session)` against a server of the crowded book."""

    @asynccontextmanager
    async def session_on(monitor):
        async with serve(monitor, "127.0.0.1", 0) as url, aiohttp.ClientSession(url) as session:
            yield session

    async def run():
        monitor = crowded_monitor()
        async with session_on(monitor) as session:
            await test(monitor, session)

    asyncio.run(run())


async def call(session, path, method="GET", **request):
    async with session.request(method, f"/api/v1/{path}", **request) as response:
        return response.status, await response.json()


async def scrape(session):
    async with session.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    return {
        (each.name.removeprefix("crowdix_"), *(text for key, text in each.labels.items() if key != "book")): each.value
        for family in families
        for each in family.samples
    }


@pytest.fixture
def patient(monkeypatch):
    monkeypatch.setattr(analyst, "PATIENCE_SECONDS", 30)
    monkeypatch.setattr(analyst, "REFRESH_SECONDS", 0)


def test_what_if_leaves_the_book_alone_and_equals_sending_the_trade():
    async def test(monitor, session):
        before = monitor.engine.snapshot()
        status, answer = await call(session, "what-if", "POST", json=PROPOSAL)
        assert (status, answer["seq"], monitor.engine.snapshot()) == (200, monitor.engine.seq, before)
        send(monitor, trade("B", "C", 500, instrument="Y", day=2))
        assert answer["crowdix"]["after"] == (await call(session, "risk"))[1]["crowdix"] != answer["crowdix"]["before"]
        assert {each["member"]: each["requirement"]["after"] for each in answer["members"]} == {
            each["member"]: each["requirement"] for each in (await call(session, "members"))[1]
        }

    served(test)


def test_every_route_is_described_and_answers_as_described():
    async def test(monitor, session):
        _, openapi = await call(session, "openapi.json")
        assert {(method.upper(), path) for path, methods in openapi["paths"].items() for method in methods} == {
            (route.method, route.path.replace(":[^/]+", "")) for route in [*api.routes, *past.routes, *actions.routes]
        }

        async def check(status, path, method="GET", error="", **request):
            answered, answer = await call(session, path.format(name="B"), method, **request)
            assert answered == status
            assert not error or error in answer["error"]
            described = openapi["paths"][f"/api/v1/{path}"][method.lower()]["responses"][str(status)]
            jsonschema.validate(answer, openapi | described["content"]["application/json"]["schema"])
            return answer

        for path in ("risk", "members", "calls", "explain", "settings", "alerts"):
            assert await check(200, path)
        assert (await check(200, "explain", params={"group": "shorts"}))["crowdix"] == approx(1)
        assert (await check(200, "explain", params={"member": HOSTILE_NAME}))["subset"] == [HOSTILE_NAME]
        await check(422, "explain", error="no member 'Z'", params={"member": "Z"})
        await check(422, "explain", error="no parameter 'members'", params={"members": "B"})
        assert (await check(200, "members/{name}"))["call"] and await check(200, "members/{name}/trades")
        await check(404, "members/{name}", error="no close of 2020-01-01", params={"close": "2020-01-01"})
        await check(403, "events", "POST", "role viewer", json={})
        await check(200, "what-if", "POST", json=PROPOSAL)
        await check(400, "what-if", "POST", "malformed", data=b"shocks")
        await check(400, "what-if", "POST", "$.trades[0]", json={"trades": [{"instrument": "Y"}]})
        await check(413, "what-if", "POST", "larger", data=b" " * (2**20 + 1))
        await check(422, "what-if", "POST", "no price for 'Z'", json={"shocks": {"Z": 0.1}})
        monitor.enter(Status.STALLED)
        await check(503, "what-if", "POST", json=PROPOSAL)
        await check(503, "explain")

    served(test)


def test_schemas_take_what_the_engine_reads_and_writes():
    async def test(monitor, session):
        async def valid(name, message):
            _, schema = await call(session, f"schemas/{name}")
            jsonschema.Draft202012Validator.check_schema(schema)
            return jsonschema.Draft202012Validator(schema).is_valid(msgspec.json.decode(msgspec.json.encode(message)))

        quote = {"type": "price", "time": "2024-01-02T10:00:00Z", "instrument": "X", "price": 9.5}
        assert await valid("events", quote) and await valid("events", [trade(), price(9)])
        assert not await valid("events", quote | {"price": None}) and not await valid("events", quote | {"type": "x"})
        figures, outcome = monitor.latest.figures, monitor.engine.apply([price(1, day=2)] + [trade(id="1", day=2)] * 2)
        messages = {"risk": figures.risk, "margins": figures.margins[0], "rejects": outcome.rejects[0]}
        for name, message in [*messages.items(), *(("alerts", alert) for alert in monitor.alerts)]:
            assert await valid(name, message) and not await valid(name, quote)
        assert (await call(session, "schemas/nothing"))[0] == 404

    served(test)


def test_flood_of_questions_is_turned_away_while_the_stream_and_the_metrics_go_on(monkeypatch, patient):
    released, what_if = threading.Event(), analyst.what_if
    monkeypatch.setattr(analyst, "what_if", lambda *arguments: released.wait(30) and what_if(*arguments))

    async def test(monitor, session):
        asked = [asyncio.create_task(call(session, "what-if", "POST", json=PROPOSAL)) for _ in range(9)]
        [refused], _ = await asyncio.wait(asked, return_when=asyncio.FIRST_COMPLETED)
        assert refused.result()[0] == 429
        send(monitor, price(11, "Y", day=2))
        assert (await scrape(session))["analysis_seq",] == monitor.engine.seq
        released.set()
        seqs = [answer["seq"] for status, answer in await asyncio.gather(*asked) if status == 200]
        assert sorted(seqs) == [monitor.engine.seq - 1] + [monitor.engine.seq] * 7

    served(test)


def test_metrics_say_who_what_and_why(patient):
    async def test(monitor, session):
        metrics, risk = await scrape(session), monitor.latest.figures.risk
        for name, margin in margins(monitor.engine).items():
            assert metrics["member_own_risk", name] + metrics["member_crowding", name] == approx(margin.margin_a)
            assert metrics["member_call_amount", name] == next(
                call.amount for call in monitor.latest.figures.calls if call.member == name
            )
        assert metrics["member_crowding", "B"] > 0 > metrics["member_crowding", HOSTILE_NAME]
        assert metrics["instrument_margin_a", HOSTILE_INSTRUMENT] + metrics["instrument_margin_a", "Y"] == approx(
            risk.margin_a
        )
        assert metrics["instrument_elasticity", "Y"] == approx(metrics["factor_elasticity", "only Y"])
        assert metrics["instrument_elasticity", HOSTILE_INSTRUMENT] > 0.99 > metrics["factor_elasticity", "market"]
        assert metrics["group_index", "shorts"] == approx(1)
        [closed] = monitor.latest.outcome.closes
        assert metrics["margin_a_change", "positions"] == approx(risk.margin_a - closed.risk.margin_a)
        gaps = ("pending_closes", "missing_closes", "unbalanced_instruments", "missing_prices")
        assert [metrics[name,] for name in gaps] == [1, 0, 0, 0]

    served(test)


def test_analysis_that_has_fallen_behind_is_withdrawn_and_the_figures_stay(monkeypatch, patient):
    async def test(monitor, session):
        monkeypatch.setattr(monitoring, "ANALYSIS_SECONDS", 0)
        assert ("member_crowding", "B") in await scrape(session)
        monkeypatch.setattr(analyst, "explain", lambda *arguments, **choices: 1 / 0)
        send(monitor, price(11, "Y", day=2))
        metrics = await scrape(session)
        assert ("member_crowding", "B") not in metrics and ("member_margin_a", "B") in metrics

    served(test)


def test_crowding_that_came_and_went_within_one_publication_shows_for_a_minute(monkeypatch):
    async def test(monitor, session):
        async def peaks():
            metrics = await scrape(session)
            return [metrics["crowding_peak", level] for level in ("warning", "critical")]

        sales = [trade(name, HOSTILE_NAME, 1_000, instrument=HOSTILE_INSTRUMENT, day=2) for name in "BCD"]
        send(monitor, *sales)
        monitor._crowded_at.clear()
        assert await peaks() == [0, 0]
        there = [trade(HOSTILE_NAME, name, 1_000, instrument=HOSTILE_INSTRUMENT, day=2) for name in "BCD"]
        send(monitor, *there, *(msgspec.structs.replace(sale, id=f"again {sale.id}") for sale in sales))
        assert (monitor.latest.figures.risk.crowding, await peaks()) == ("normal", [1, 1])
        monkeypatch.setattr(monitoring, "PEAK_SECONDS", -1)
        assert await peaks() == [0, 0]

    served(test)
