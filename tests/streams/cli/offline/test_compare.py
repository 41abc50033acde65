import csv
import gzip
import re
from collections import Counter
from itertools import islice
from pathlib import Path

import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright
from pytest import approx

from streams.cli import crowdix
from streams.errors import InputError

NAME = "=<img src=x onerror=alert(1)>"
TRADES = f"""id,time,instrument,quantity,price,buyer,seller
1,2024-05-13T10:00:00,X,100,10,{NAME},B
2,2024-05-14T10:00:00,Y,10,10,C,B
3,2024-05-15T10:00:00,Y,10,10,C,B
"""
PRICES = "date,X,Y\n2024-05-10,10,10\n2024-05-13,10,10\n2024-05-14,0,10.1\n2024-05-15,0,10\n"


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trades.csv").write_text(TRADES)
    (tmp_path / "prices.csv").write_text(PRICES)

    def run(*arguments, files=("trades.csv", "--prices", "prices.csv")):
        words = ["compare", "--out", "out", "--scenario-count", "2000", *map(str, (*files, *arguments))]
        return CliRunner().invoke(crowdix, words, catch_exceptions=False)

    return run


def table(name):
    with Path(f"out/{name}.csv").open() as file:
        return list(csv.DictReader(file))


def test_price_that_stays_at_zero_is_a_total_loss_once_unless_told_otherwise(compare):
    def profits():
        return [row["next_profit"] for row in table("margins") if row["member"] == f"'{NAME}"]

    assert "The price of X is 0 from 2024-05-14 on" in compare().stderr
    assert list(map(float, profits())) == approx([-1000, 0])
    assert table("methods")[0]["breaches"] == "1"
    compare("--zero-is-missing")
    assert profits() == ["", "0.0"]


def test_zero_that_ends_is_a_missing_price(compare, tmp_path):
    (tmp_path / "prices.csv").write_text(PRICES.replace("15,0", "15,10"))
    assert "total loss" not in compare().stderr


def test_method_with_too_few_scenarios_has_a_reason_and_no_figure(compare):
    assert "too few scenarios in the conditioning event" in compare().stdout
    (row,) = [row for row in table("methods") if row["method"] == "comargin"]
    assert (row["collateral_at_end"], row["breaches"], row["failure"][:7]) == ("", "", "too few")


def test_failed_run_leaves_no_earlier_result(compare, tmp_path):
    compare()
    with pytest.raises(InputError, match="--until 2024-05-11: the history has no close"):
        compare("--until", "2024-05-11")
    assert list((tmp_path / "out").iterdir()) == []


def test_book_with_one_close_or_no_positions_left_says_what_it_lacks(compare):
    assert "no close could be held against a later one" in compare("--until", "2024-05-13").stdout
    assert "no close could be held against a later one" in compare("--settlement-days", "0").stdout


def test_flags_that_would_be_ignored_are_refused(compare):
    assert "takes the place of TRADES" in compare("--simulate-members", "5").stderr
    assert "--seed goes with --simulate-members" in compare("--seed", "1").stderr
    assert "--alpha goes with TRADES" in compare("--alpha", "3", files=()).stderr


@pytest.mark.slow
def test_report_draws_offline_with_names_as_text(compare, tmp_path, chromium):
    (tmp_path / "stress.jsonl").write_text('{"type": "stress_scenario", "name": "<b>up", "shocks": {"Y": 100}}\n')
    compare("--var-level", "0.9", "--alpha", "5", "--default-fund", "50", "--events", "stress.jsonl")
    assert {row["stress"] for row in table("waterfall")} == {"<b>up"}
    with sync_playwright() as playwright:
        page, trouble = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("request", lambda request: request.url.endswith("report.html") or trouble.append(request.url))
        page.goto((tmp_path / "out" / "report.html").as_uri())
        page.wait_for_selector("#rules .main-svg")
        assert page.locator(".js-plotly-plot").count() == 7
        assert NAME in page.inner_text("#breached") and "<b>up" in page.inner_text("#waterfall")
        assert "Default requirement" in page.inner_text("#methods")
        assert (page.locator("img").count(), trouble) == (0, [])


def test_simulated_members_lose_all_they_held_of_lehman(compare, shared_data, tmp_path):
    rows = (shared_data / "us" / "financials.csv").read_text().splitlines()
    lehman = [row.split(",")[0:11:10] for row in rows if row.startswith(("date", "2008-08", "2008-09"))]
    banks = "".join(f"{date},{price},{'FLAT' if date == 'date' else 1}\n" for date, price in lehman)
    (tmp_path / "banks.csv").write_text(banks)
    files = ("--simulate-members", 6, "--prices", "banks.csv", "--since", "2008-09-10", "--until", "2008-09-16")
    assert "are simulated" in compare(files=files).stderr
    first = table("margins")
    losses = [-float(row["next_profit"]) for row in first if row["date"] == "2008-09-15"]
    assert max(losses) > 10_000 and sum(losses) == approx(0, abs=1e-6)
    assert [loss / 0.21 for loss in losses] == approx(
        [round(loss / 0.21) for loss in losses], abs=1e-3
    )  # Its last price.
    compare(files=files)
    assert table("margins") == first


def test_nepse_profits_are_net_quantities_times_the_next_days_move(compare, shared_data, tmp_path):
    days = ("2024-05-05", "2024-05-06")
    with (shared_data / "nepse" / "closes.csv").open() as file:
        closes = {row["date"]: row for row in csv.DictReader(file) if row["date"] in days}
    stocks = [name for name in list(closes[days[0]])[1:] if all(closes[day][name] for day in days)]
    rows = [("date", *stocks), *((day, *(closes[day][name] for name in stocks)) for day in days)]
    (tmp_path / "prices.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    expected = Counter()
    with gzip.open(shared_data / "nepse" / "trades" / f"{days[0]}.csv.gz", "rt") as file:
        sample = list(islice(file, 0, None, 50))
    (tmp_path / "first.csv").write_text("".join(sample))
    (tmp_path / "second.csv").write_text(f"{TRADES.splitlines()[0]}\n1,{days[1]}T10:00:00,X,1,1,A,B\n")
    for row in csv.DictReader(sample):
        if (name := row["stockSymbol"]) in stocks:
            gain = float(row["contractQuantity"]) * (float(closes[days[1]][name]) - float(closes[days[0]][name]))
            expected[row["buyerMemberId"]] += gain
            expected[row["sellerMemberId"]] -= gain
    compare(files=("first.csv", "second.csv", "--prices", "prices.csv"))
    ours = {row["member"]: float(row["next_profit"]) for row in table("margins") if row["date"] == days[0]}
    assert len(ours) > 50 and ours == approx({member: expected[member] for member in ours}, abs=1e-4)


def test_compare_replay_and_explain_name_the_same_crowd_and_compare_opens_on_its_verdict(compare, tmp_path):
    crowd = [f"{n},2024-05-13T10:00:00,X,100,10,long {n},short {n}\n" for n in range(6)]
    (tmp_path / "trades.csv").write_text(
        TRADES.splitlines(True)[0] + "".join(crowd) + "9,2024-05-13T10:00:00,Y,300,10,C,B\n"
    )
    assert compare().stdout.startswith("The data cannot tell which method protects best")
    files = ["trades.csv", "--prices", "prices.csv"]
    CliRunner().invoke(crowdix, ["replay", *files, "--out", "replayed"], catch_exceptions=False)
    named = [
        re.search(r"At the end that is (.*)\.</p>", Path(each, "report.html").read_text())[1]
        for each in ("out", "replayed")
    ]
    assert named[0] == named[1] and sorted(named[0].split(", ")) == [
        f"{side} {n}" for side in ("long", "short") for n in range(6)
    ]
    assert f"In the crowd: {named[0]}" in CliRunner().invoke(crowdix, ["explain", *files]).stdout


def test_bounds_on_comargin_and_residual_risk_of_each_day_and_under_the_copula_are_written(compare):
    Path("trades.csv").write_text(TRADES + "4,2024-05-15T11:00:00,X,100,10,D,E\n")
    compare("--scenario-count", "60000", "--zero-is-missing")
    bounds = [[float(row[name]) for name in ("low", "comargin", "high")] for row in table("comargin")]
    assert all(each == sorted(each) for each in bounds) and any(low < high for low, _, high in bounds)
    at_the_end = [row for row in table("residual") if (row["after"], row["measure"]) == ("var", "money")]
    days = [row for row in table("residual-days") if row["after"] == "var"]
    assert [row["date"] for row in days] == ["2024-05-13", "2024-05-14", "2024-05-15"]
    assert float(days[-1]["total"]) == approx(sum(float(row["total"]) for row in at_the_end))
    assert all(row["total_under_copula"] for row in at_the_end)
    assert any(row["total_under_copula"] != row["total"] for row in at_the_end)
