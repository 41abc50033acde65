import asyncio

from playwright.async_api import async_playwright, expect

from riskcore.outputs import Alert, Outcome
from streams.monitor import State
from streams.web import serve
from tests.streams.publications import HOSTILE_NAME, TIME, active_monitor, publication

expect.set_options(timeout=20_000)


def test_board_follows_the_engine_keeps_names_as_text_and_looks_stale_when_it_is(chromium):
    alert = Alert(id="1", seq=9, time=TIME, kind="margin_call", state="opened", member=HOSTILE_NAME, amount=3_500.0)
    monitor = active_monitor(outcome=Outcome(alerts=[alert]))

    async def watch(page):
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        freshness, banner = page.locator("#freshness"), page.locator("#banner")

        async with serve(monitor, "127.0.0.1", 0) as url:
            await page.goto(url)
            await expect(freshness).to_have_text("Live")
            await expect(page.locator("#crowding .headline")).to_have_text("0.650Warning")
            await expect(page.locator("#calls td")).to_have_text([HOSTILE_NAME, "3.50K", "4.00K", "overdue, 45 min"])
            await expect(page.locator("#members tr:first-child td")).to_have_text(
                [HOSTILE_NAME, "", "75.0%", "1.50K", "9.00K", "0", "5.00K", "4.00K"]
            )
            await expect(page.locator("#alerts")).to_contain_text(f"{HOSTILE_NAME}: call opened, 3.50K")
            await expect(page.locator("body script")).to_have_count(0)

            monitor.record(publication(crowdix=None))
            await expect(page.locator("#crowding .headline")).to_contain_text("No risk held")

            monitor.market_seen_at -= 600
            await expect(banner).to_have_text("No trade or price has arrived for 10 min.")

            monitor.enter(State.STALLED)
            await expect(freshness).to_have_text("Stale")
            await expect(banner).to_contain_text("The engine has stalled.")
            await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")

            monitor.enter(State.ACTIVE)
            monitor.record(publication())
            await expect(freshness).to_have_text("Live")

        await expect(banner).to_contain_text("Crowdix does not answer.")
        assert [request for request in requests if not request.startswith(url)] == []
        assert errors == []

    async def run():
        async with (
            async_playwright() as playwright,
            await playwright.chromium.launch(executable_path=chromium) as browser,
        ):
            await watch(await browser.new_page())

    asyncio.run(run())
