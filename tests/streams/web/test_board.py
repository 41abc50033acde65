import msgspec
import pytest
from playwright.async_api import expect

from riskcore.outputs import Alert, Outcome
from streams.sinks.monitor import Status
from streams.web import analyst
from streams.web.server import serve
from tests.streams.engines import HOSTILE_INSTRUMENT, crowded_monitor, monitor_after, send
from tests.streams.publications import HOSTILE_NAME, TIME, active_monitor, publication
from tests.support.browser import in_browser
from tests.support.derivatives import future, option
from tests.support.events import close, collateral, settings, trade

pytestmark = pytest.mark.slow


def test_board_follows_the_engine_keeps_names_as_text_and_looks_stale_when_it_is(chromium):
    alert = Alert(id="1", seq=9, time=TIME, kind="margin_call", state="opened", member=HOSTILE_NAME, amount=3_500.0)
    monitor = active_monitor(outcome=Outcome(alerts=[alert]))

    async def watch(page):
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        freshness, banner = page.locator("#freshness"), page.locator("#banner")

        async with serve(monitor, "127.0.0.1", 0) as url:
            await page.goto(url)
            await expect(freshness).to_have_text("Live")
            await expect(page.locator("#crowding .headline")).to_have_text("0.650Warning")
            await expect(page.locator("#calls td")).to_have_text(
                [HOSTILE_NAME, "1,250.50", "3.50K", "6 May, 14:30", "overdue by 0:15:00", "prices", "", ""]
            )
            await expect(page.locator("#members tr:first-child td")).to_have_text(
                [HOSTILE_NAME, "", "75.0%", "1.50K", "", "9.00K", "4.00K"]
            )
            await expect(page.locator("#alerts")).to_contain_text(f"{HOSTILE_NAME}: call opened for 3,500.00")
            await expect(page.locator("#what h2")).to_contain_text("no current analysis")
            await expect(page.locator("body script")).to_have_count(0)
            await expect(page.locator("[data-action]:visible")).to_have_count(0)

            monitor.record(publication(crowdix=None))
            await expect(page.locator("#crowding .headline")).to_contain_text("No risk held")

            lacking = publication(outcome=Outcome(alerts=[msgspec.structs.replace(alert, kind="new_kind")]))
            msgspec.structs.force_setattr(lacking.figures.risk, "missing_prices", ("rate:SEK",))
            monitor.record(lacking)
            await expect(freshness).to_have_text("Incomplete")
            await expect(page.locator("#gaps")).to_contain_text("incomplete: they lack rate:SEK.")
            await expect(page.locator("#alerts")).to_contain_text(
                f"new kind opened, member {HOSTILE_NAME}, amount 3500"
            )

            mended = {"date": TIME.date(), "instrument": "X", "price": 10.5, "previous_price": 1050.0}
            corrected = Alert(id="2", seq=10, time=TIME, kind="close_corrected", state="corrected", **mended)
            monitor.record(msgspec.structs.replace(lacking, outcome=Outcome(alerts=[corrected])))
            await expect(page.locator("#alerts")).to_contain_text(
                f"The close of X on {TIME.date()} was corrected from 1050 to 10.5"
            )

            monitor.market_seen_at -= 600
            await expect(banner).to_have_text("No trade or price has arrived for 10 min.")

            monitor.enter(Status.STALLED)
            await expect(freshness).to_have_text("Stale")
            await expect(banner).to_contain_text("The engine has stalled.")
            await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")

            monitor.enter(Status.ACTIVE)
            monitor.record(publication())
            await expect(freshness).to_have_text("Live")

        await expect(banner).to_contain_text("Crowdix does not answer.")
        assert [request for request in requests if not request.startswith(url)] == []

    in_browser(chromium, watch)


def test_board_says_who_and_what_and_a_members_page_follows_the_engine_until_it_stops(chromium, monkeypatch):
    monitor = crowded_monitor()

    async def watch(page):
        async with serve(monitor, "127.0.0.1", 0) as url:
            await page.goto(url)
            await expect(page.locator("#instruments td:first-child")).to_have_text([HOSTILE_INSTRUMENT, "Y"])
            await expect(page.locator("#members tr:first-child")).to_contain_text(f"long {HOSTILE_INSTRUMENT}")
            await expect(page.locator("#factors tr:last-child td")).to_have_text(["shorts", "group CrowdIx", "1.000"])
            await expect(page.locator("#change tr:first-child td")).to_have_text(["positions", "", "+4.40K"])
            await expect(page.locator("#alerts")).to_contain_text(f"led by {HOSTILE_NAME}")

            await page.locator("#members a").first.click()
            await expect(page.locator("#member-name")).to_have_text(HOSTILE_NAME)
            await expect(page.locator("#member-state")).to_contain_text("Must pay")
            await expect(page.locator("#positions td")).to_have_text([HOSTILE_INSTRUMENT, "long", "30.0K", "", "2.26K"])
            await expect(page.locator("#ranking")).to_be_hidden()
            await expect(page.locator("body script, body img")).to_have_count(0)

            monkeypatch.setattr(analyst, "explain", lambda *arguments, **choices: 1 / 0)
            monitor.set_analysis(msgspec.structs.replace(monitor.analysis, copied_at=monitor.analysis.copied_at - 6))
            send(monitor, collateral(HOSTILE_NAME, 10**6, day=2))
            await expect(page.locator("#member-state")).to_have_text("Covered")
            await expect(page.locator("#member .analysis-age")).to_contain_text("s old")
            await expect(page.locator("#member table.analysed")).to_have_css("filter", "grayscale(1)")

            monitor.enter(Status.STALLED)
            await expect(page.locator("#freshness")).to_have_text("Stale")
            await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
            await page.get_by_text("All members").click()
            await expect(page.locator("#ranking")).to_be_visible()

    in_browser(chromium, watch)


def test_members_page_says_why_each_account_owes_what_it_does(chromium):
    monitor = crowded_monitor()
    spread = [
        trade("Q", "R", 80, 100, "F", 2, buyer_account=HOSTILE_NAME),
        trade("R", "Q", 80, 100, "G", 2, seller_account=HOSTILE_NAME),
    ]
    terms = [future(family="OIL"), future("G", 300, family="OIL"), option("C", "call", 100)]
    send(monitor, settings(margin_scale=0, var_level=0.6), *terms, *spread, trade("R", "Q", 10, 5, "C", 2))
    (margin,) = (each for each in monitor.latest.figures.margins if each.member == "Q")

    async def watch(page):
        async with serve(monitor, "127.0.0.1", 0) as url:
            await page.goto(f"{url}#member=Q")
            await expect(page.locator("#parts-head th")).to_have_text(
                ["Parts of the requirement", "house", HOSTILE_NAME, "All accounts"]
            )
            labels = ["Own VaR", "Charge between months", "The largest of these, by account", "+ Convexity of options"]
            await expect(page.locator("#parts td:first-child")).to_have_text([*labels, "Requirement"])
            await expect(page.locator("#parts tr:nth-child(2) td:not(.faint)")).to_have_text([labels[1], "1.80K"])
            convexity = f"{margin.requirement_parts.convexity:,.2f}".rstrip("0")
            await expect(page.locator("#parts tr:nth-child(4) td:last-child")).to_have_attribute("title", convexity)

    in_browser(chromium, watch)


def test_board_gives_the_reverse_stress_and_warns_of_a_failing_backtest(chromium):
    falls = [close(1 + day, X=round(10 * 0.9**day, 4)) for day in range(6)]
    steady = settings(margin_scale=0, decay=0.999999, intraday=False, settlement_days=30, default_fund=1_000)
    monitor = monitor_after(steady, collateral("A", 4_500), collateral("B", 10**6), trade(quantity=1_000), *falls)

    async def watch(page):
        async with serve(monitor, "127.0.0.1", 0) as url:
            await page.goto(url)
            # A has lost 4,095, so 1,405 more takes its collateral and the fund.
            await expect(page.locator("#reverse")).to_contain_text("9.1 sigmas")
            await expect(page.locator("#reverse .scroll")).to_have_text("The fund goes at X -23.8%.A would fail.")
            await expect(page.locator("#gaps")).to_contain_text("The backtest is red: 5 of 10 account-days")
            await expect(page.locator("#alerts")).to_contain_text("A (house) lost 1,000.00 on 2024-01-02")

    in_browser(chromium, watch)
