import pytest
from playwright.sync_api import sync_playwright

from streams.drivers.replay import replay
from streams.inputs.files import Inputs

pytestmark = pytest.mark.slow

NAMES = ['<script>"=1+1', "</script><b>bold</b> &amp;"]
TRADES = f"""id,time,instrument,quantity,price,buyer,seller,<img src=x>
1,2024-05-13T10:00:00,<i>A</i>,100,10,{NAMES[0]},{NAMES[1]},
2,2024-05-14T10:00:00,<i>A</i>,100,10,{NAMES[0]},{NAMES[1]},
3,2024-05-14T11:00:00,<i>A</i>,100,20,{NAMES[0]},{NAMES[1]},
4,2024-05-14T12:00:00,<i>A</i>,<img src=x>,10,{NAMES[0]},{NAMES[1]},
"""


def test_report_draws_with_no_network_and_keeps_names_as_text(tmp_path, chromium):
    (tmp_path / "trades.csv").write_text(TRADES)
    run = replay(Inputs((tmp_path / "trades.csv",)), {"timezone": "Asia/Kathmandu"}, tmp_path / "out", print)
    address = (tmp_path / "out" / "report.html").as_uri()
    errors, requests = [], []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(offline=True)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        page.wait_for_selector("#calls .legend")

        for names in ("#members .xtick text", "#leaders .legendtext", "#margins td:first-child"):
            assert sorted(text.strip() for text in page.locator(names).all_text_contents()) == sorted(NAMES)
        assert page.inner_text("#instruments tr:nth-child(2)").split()[:3:2] == ["<i>A</i>", "100.0%"]
        assert page.locator("#change .xtick text").all_text_contents()[:2] == ["close of 2024-05-13", "positions"]
        assert page.locator("#change .bartext").all_text_contents()[4:6] == ["0", "0"]  # Correlation and settings.
        assert page.locator("img, i").count() == 0
        assert "warning 0.62" in page.locator("#crowdix .legendtext").all_text_contents()
        assert page.evaluate("document.getElementById('crowdix').data[0].text") == [
            *("2024-05-13 10:00:00", "2024-05-13 close"),
            *("2024-05-14 10:00:00", "2024-05-14 11:00:00", "2024-05-14 close"),
        ]
        largest = [text.strip() for text in page.locator("#largest-calls tr:nth-child(2) td").all_text_contents()]
        most = max(call.most for call in run.calls)
        assert largest[:2] + largest[3:] == [NAMES[1], "2024-05-14 10:00:00", f"{most:,.0f}", "yes", "2024-05-14 close"]
        assert "line 5: quantity '<img src=x>' is not a number" in page.inner_text("#rejects")
    assert (errors, requests) == ([], [address])
