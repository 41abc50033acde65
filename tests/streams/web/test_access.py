import asyncio
import base64
import logging
from urllib.parse import urlsplit

import aiohttp
import pytest
from playwright.async_api import async_playwright, expect

from streams.errors import InputError
from streams.security.secret import Secret
from streams.web.access import Access
from streams.web.server import serve
from tests.streams.publications import active_monitor

TOKEN = "hunter2:0123456789abcdef"
PRIVATE = ["", "board.js", "board.json", "metrics", "api/v1/risk", "api/v1/members", "api/v1/calls"]


def statuses(paths, headers, token=None):
    async def run():
        async with (
            serve(active_monitor(), "127.0.0.1", 0, Access(token=token)) as url,
            aiohttp.ClientSession(url, headers=headers) as session,
        ):
            return {(await session.get(path)).status for path in paths}

    return asyncio.run(run())


def basic(text):
    return f"Basic {base64.b64encode(text.encode()).decode()}"


@pytest.mark.parametrize(
    ("authorization", "status"),
    [
        (f"Bearer {TOKEN}", 200),
        (basic(f"anyone:{TOKEN}"), 200),
        ("", 401),
        (TOKEN, 401),
        (f"Bearer {TOKEN[:-1]}", 401),
        ("Bearer é", 401),
        ("Basic !", 401),
        (basic(f"{TOKEN}:"), 401),
    ],
)
def test_everything_but_the_probes_needs_the_token(authorization, status):
    headers = {"Authorization": authorization, "Host": "crowdix.example"}
    assert statuses(PRIVATE, headers, Secret(TOKEN)) == {status}
    assert statuses(["healthz", "readyz"], headers, Secret(TOKEN)) == {200}


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9", 200), ("[::1]:9", 200), ("page.example", 403), ("127.0.0.1.example", 403), ("[", 403)],
)
def test_without_a_token_only_a_loopback_name_is_answered(host, status):
    assert statuses(PRIVATE, {"Host": host}) == {status}


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "crowdix.example"])
def test_another_address_needs_a_token_or_an_explicit_setting(host):
    with pytest.raises(InputError, match="CROWDIX_HTTP_TOKEN"):
        Access().guard(host)
    assert Access(without_token=True).guard(host)


@pytest.mark.parametrize(("host", "more"), [("0.0.0.0", {"without_token": True}), ("::1", {"token": Secret(TOKEN)})])
def test_operator_with_no_token_is_only_for_a_loopback_server_with_none(host, more):
    with pytest.raises(InputError, match="--http-operator needs"):
        Access(operator="me", **more).guard(host)


def test_short_token_is_refused():
    with pytest.raises(InputError, match="16 or more"):
        Access(token=Secret("hunter2")).guard("127.0.0.1")


def test_malformed_request_does_not_put_its_token_in_the_log(caplog):
    async def run():
        async with serve(active_monitor(), "127.0.0.1", 0, Access(token=Secret(TOKEN))) as url:
            reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(url).port)
            writer.write(f"GET / HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\r\n\r\n".encode())
            answer = await reader.read()
            writer.close()
            return answer

    with caplog.at_level(logging.DEBUG):
        assert asyncio.run(run()).split()[1] == b"400"
    assert "hunter2" not in caplog.text


@pytest.mark.slow
def test_browser_opens_the_board_with_the_token_as_its_password(chromium):
    async def run():
        async with (
            serve(active_monitor(), "127.0.0.1", 0, Access(token=Secret(TOKEN))) as url,
            async_playwright() as playwright,
            await playwright.chromium.launch(executable_path=chromium) as browser,
        ):
            page = await browser.new_page(http_credentials={"username": "me", "password": TOKEN})
            await page.goto(url)
            await expect(page.locator("#freshness")).to_have_text("Live", timeout=20_000)

    asyncio.run(run())
