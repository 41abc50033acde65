import csv
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright

from streams.cli import crowdix
from streams.errors import InputError
from tests.support.manual import ROOT

EXAMPLE = (ROOT / "examples/simulated-trades.csv", "--prices", ROOT / "examples/simulated-closes.csv")
NAME = "=<img src=x>"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*words):
    result = CliRunner().invoke(crowdix, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def test_short_history_is_said_to_be_and_its_file_keeps_the_users_settings_and_fits_config():
    said = run("calibrate", *EXAMPLE, "--out", "out", "--timezone", "Asia/Kathmandu", "--no-intraday")
    assert "too short to choose a scale" in said
    written = tomllib.loads(Path("out/settings.toml").read_text())
    assert (written["timezone"], written["intraday"], "margin_scale" in written) == ("Asia/Kathmandu", False, False)
    run("replay", *EXAMPLE, "--config", "out/settings.toml", "--out", "replayed")


def test_failed_run_leaves_no_earlier_settings_to_pass_for_its_own():
    run("calibrate", *EXAMPLE, "--out", "out")
    with pytest.raises(InputError, match="only margin_a has a scale"):
        run("calibrate", *EXAMPLE, "--out", "out", "--margin-method", "span")
    assert list(Path("out").iterdir()) == []


@pytest.mark.slow
def test_report_opens_on_its_verdict_draws_its_charts_and_keeps_names_as_text(chromium):
    days = [f"2024-05-{day:02}" for day in range(1, 31)]
    closes = [(day, 10 + at % 3 / 5, (10 + at % 2 / 10) / (1 + (at > 20))) for at, day in enumerate(days)]
    Path("prices.csv").write_text(f"date,X,{NAME}\n" + "".join("{},{},{}\n".format(*each) for each in closes))
    rows = [
        f"{n},{day}T10:00:00,{NAME if n else 'X'},{10 + n},{other if n else x},L{n},S{n}\n"
        for day, x, other in closes
        for n in range(6)
    ]
    Path("trades.csv").write_text("id,time,instrument,quantity,price,buyer,seller\n" + "".join(rows))
    run("calibrate", "trades.csv", "--prices", "prices.csv", "--until", days[24], "--out", "out")
    assert [row["stock"] for row in table("out/suspects.csv")] == [f"'{NAME}"]
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        page, errors = browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(Path("out/report.html").resolve().as_uri())
        assert "too short to tell" in page.inner_text("#verdict") and "Held out" in page.inner_text("#verdict")
        assert (page.locator(".chart .plot-container").count(), page.locator("body img").count(), errors) == (3, 0, [])


@pytest.mark.slow
def test_first_28_real_days_cover_the_rest_for_much_less_than_the_default(shared_data):
    files = (shared_data / "nepse/net-trades.csv.gz", "--prices", shared_data / "nepse/closes.csv")
    run("calibrate", *files, "--until", "2024-05-26", "--out", "out")
    chosen, default = (row for row in table("out/coverage.csv") if row["days"] == "Held out")
    assert chosen["count"] == "13" and float(chosen["rate"]) <= 0.025
    assert float(chosen["mean_collateral"]) < 0.65 * float(default["mean_collateral"])


def test_settings_that_came_as_events_are_written_too():
    Path("events.jsonl").write_text('{"type": "settings", "time": "2000-01-01T00:00:00", "changes": {"decay": 0.97}}\n')
    run("calibrate", *EXAMPLE, "--events", "events.jsonl", "--out", "out")
    assert tomllib.loads(Path("out/settings.toml").read_text())["decay"] == 0.97


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("--until", "1990-01-01"), "nothing to choose on"), (("--margin-rule", "full_smoothing"), "flat")],
)
def test_what_cannot_be_calibrated_is_refused_with_its_cause(flags, cause):
    with pytest.raises(InputError, match=cause):
        run("calibrate", *EXAMPLE, *flags, "--out", "out")
