"""The board in Chromium."""

import asyncio

from playwright.async_api import async_playwright, expect

expect.set_options(timeout=30_000)


def in_browser(chromium, watch, token=None, **how):
    """Runs `watch(page)`. No script of a page may fail meanwhile."""

    async def run():
        async with (
            async_playwright() as playwright,
            await playwright.chromium.launch(executable_path=chromium) as browser,
        ):
            page, errors = (
                await browser.new_page(http_credentials=token and {"username": "", "password": token}, **how),
                [],
            )
            page.on("pageerror", lambda error: errors.append(error))
            await watch(page)
            assert errors == []

    asyncio.run(run())


async def act(page, button, **fields):
    """Presses a button of the board, fills in its dialog, and sends that."""
    await page.locator(f"{button}:visible").click()
    for name, value in fields.items():
        await page.locator(f"#desk [name={name}]").fill(value)
    await page.locator("#desk-send").click()
