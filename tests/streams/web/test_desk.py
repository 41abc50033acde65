"""What each role can do on the board."""

import pytest
from playwright.async_api import expect

from streams.sinks.monitor import Status
from streams.web.server import serve
from tests.support.browser import act, in_browser
from tests.support.events import call_of, margins

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"


def on_board(desk, chromium, role, watch, place="", **how):
    async def opened(page):
        async with serve(desk.monitor, "127.0.0.1", 0, desk.access) as url:
            await page.goto(url + place)
            await expect(page.locator("#freshness")).to_have_text("Live")
            await watch(page)

    in_browser(chromium, opened, desk.tokens[role], **how)


def test_operator_sees_the_first_due_first_and_is_told_whether_an_action_was_taken(desk, chromium):
    async def watch(page):
        await expect(page.locator("#calls td:nth-child(5)")).to_have_text(["0:18:00 left", "0:28:00 left"])
        await act(page, "h2 [data-action=balance]", member="m2", amount="300", reason=MARKUP)
        await expect(page.locator("#desk-problem")).to_contain_text("'M2'")
        await page.locator("[name=member]").fill("M2")
        await page.locator("#desk-send").click()
        await expect(page.locator("#receipt")).to_contain_text("Taken")
        await expect(page.locator("#alerts")).to_contain_text(
            f"M2: balance of 300.00, leaving 397.90 outstanding ({MARKUP}), by early shift"
        )

        await act(page, "[data-action=waive][data-member=RIVAL]", reason="wound down")
        await expect(page.locator("#calls td:first-child")).to_have_text(["M2"])

        desk.monitor.enter(Status.RECOVERING)
        await act(page, "[data-action=waive]", reason="too late")
        await expect(page.locator("#desk-problem")).to_have_text("The engine is recovering from its journal.")
        assert call_of(desk.monitor.engine, "M2")

    on_board(desk, chromium, "operator", watch)


def test_setting_is_changed_only_after_what_that_very_value_would_do_has_been_shown(desk, chromium):
    async def watch(page):
        await page.locator("[data-action=setting]").click()
        await page.locator("[name=setting]").select_option("var_level")
        await page.locator("[name=reason]").fill("minute 4")
        for value, verdict in (("0.999", "0 opened, 2 raised, 0 met"), ("0.6", "0 opened, 0 raised, 1 met")):
            await page.locator("[name=value]").fill(value)
            await page.get_by_text("Show what it would do").click()
            await expect(page.locator("#desk-preview")).to_contain_text(verdict)
            assert desk.monitor.engine.settings.var_level == 0.99
        await page.get_by_role("button", name="Confirm").click()
        await expect(page.locator("#alerts")).to_contain_text("var_level from 0.99 to 0.6 (minute 4), by early shift")

    on_board(desk, chromium, "operator", watch)


def test_payment_whose_answer_is_lost_counts_once_when_it_is_sent_again(desk, chromium):
    async def lose_the_answer(route):
        await route.fetch()
        await route.abort()

    async def watch(page):
        await page.route("**/events", lose_the_answer, times=1)
        await act(page, "[data-action=payment][data-member=M2]", amount="100", reason="wire")
        await expect(page.locator("#desk-problem")).to_contain_text("It may still be taken")
        await page.locator("#desk-send").click()
        await expect(page.locator("#desk-problem")).to_contain_text("counted already")
        assert margins(desk.monitor.engine)["M2"].owed == -100

    on_board(desk, chromium, "operator", watch)


def test_members_board_is_its_own_page_with_its_past_its_trades_and_a_what_if(desk, chromium):
    async def watch(page):
        await expect(page.locator("#member-state")).to_have_text("Must pay 497.90")
        await expect(page.locator("#alerts")).to_contain_text("M2: call opened for 497.90, mostly from own trades")
        await expect(page.locator("#trades")).to_contain_text("buy1,000X10")
        await expect(page.locator("#member-chart path")).to_have_count(4)

        for name, value in {"instrument": "X", "quantity": "1000", "move": "-10"}.items():
            await page.locator(f"#trial [name={name}]").fill(value)
        await page.locator("#trial button").click()
        await expect(page.locator("#trial-answer table").first).to_contain_text("M26981.26K4983.06K")

        await page.locator("[name=date]").fill("2024-01-01")
        await page.locator("#then button").click()
        await expect(page.locator("#then-answer")).to_contain_text("At the close of 2024-01-01")
        await expect(page.locator("#then-answer")).to_contain_text("To spare200.00")
        await expect(page.locator("[data-action]:visible, #crowding:visible, #ranking:visible")).to_have_count(0)
        assert "RIVAL" not in await page.content()

    on_board(desk, chromium, "member", watch, "#member=RIVAL")


@pytest.mark.parametrize("place", ["", "#member=M2"])
def test_on_a_phone_the_calls_and_their_buttons_are_on_the_first_screen(desk, chromium, place):
    async def watch(page):
        await expect(page.locator("[data-action=waive][data-member=M2]")).to_be_in_viewport(ratio=1)
        assert await page.evaluate("document.documentElement.scrollWidth") == 360
        await page.locator("[data-action=extend][data-member=M2]").click()
        await expect(page.locator("#desk-effect")).to_have_text("It will be due 2 Jan, 11:00.")
        await expect(page.locator("#desk-send")).to_be_in_viewport(ratio=1)

    on_board(desk, chromium, "operator", watch, place, viewport={"width": 360, "height": 740})


@pytest.mark.parametrize("width", [1280, 1440])
def test_on_a_laptop_the_chart_has_room_and_no_button_of_a_call_is_cut_off(desk, chromium, width):
    async def watch(page):
        await expect(page.locator("#trend .plot")).to_be_in_viewport(ratio=1)
        assert (await page.locator("#trend .plot").bounding_box())["height"] > 100
        await expect(page.locator("[data-action=waive][data-member=M2]")).to_be_in_viewport(ratio=1)

    on_board(desk, chromium, "operator", watch, "", viewport={"width": width, "height": 800})
