import csv
import json
import math
from pathlib import Path

import pytest

from streams.cli import main

TRADES = """id,time,instrument,quantity,price,buyer,seller
1,2024-05-13T10:00:00,AAA,100,10,007,B
2,2024-05-14T10:00:00,AAA,100,10,007,B
2,2024-05-14T10:00:00,AAA,100,10,007,B
3,2024-05-14T11:00:00,AAA,many,10,007,B
"""


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds trades.csv, and gives its exit code and standard error."""
    monkeypatch.chdir(tmp_path)
    Path("trades.csv").write_text(TRADES)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["crowdix", "replay", "--out", "out", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().err

    return run


def table(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def calls():
    alerts = map(json.loads, Path("out/alerts.jsonl").read_text().splitlines())
    return [(each["time"][:10], each["member"], each["state"]) for each in alerts if each["kind"] == "margin_call"]


def test_two_members_give_the_figures_worked_out_by_hand(replay):
    Path("prices.csv").write_text("date,AAA\n2024-05-10,10\n")
    code, errors = replay("trades.csv", "--prices", "prices.csv")
    assert code == 0
    assert "2 trades accepted, 2 rejected" in errors
    # With two members on opposite sides, A is the size of one normal loss. Two flat closes have decayed the 3%.
    sigma = 1_000 * 0.03 * 0.94
    margin = sigma * (math.sqrt(2 / math.pi) + 7 * math.sqrt(1 - 2 / math.pi))
    daily, first = table("out/daily.csv"), table("out/members.csv")[0]
    assert [(row["date"], row["trades"]) for row in daily] == [("2024-05-13", "1"), ("2024-05-14", "2")]
    assert (float(daily[0]["crowdix"]), float(daily[0]["margin_a"])) == pytest.approx((1, margin))
    assert first["member"] == "007"
    assert (float(first["sigma"]), float(first["margin_a"])) == pytest.approx((sigma, margin / 2))
    rejects = [(row["reason"], row["source"]) for row in table("out/rejects.csv")]
    assert rejects == [("invalid", "trades.csv line 5"), ("duplicate", "trades.csv line 4")]


def test_members_count_as_funded_only_with_no_collateral_and_no_word_from_the_user(replay):
    replay("trades.csv")
    assert calls()[0] == ("2024-05-14", "007", "opened")
    replay("trades.csv", "--no-assume-funded")
    assert calls()[0] == ("2024-05-13", "007", "opened")
    Path("collateral.csv").write_text("member,amount\n007,1000000\n")
    replay("trades.csv", "--collateral", "collateral.csv")
    assert calls()[0] == ("2024-05-13", "B", "opened")
    assert {member for _, member, _ in calls()} == {"B"}


def test_file_options_come_from_a_config_file_and_the_environment(replay, monkeypatch):
    Path("trades.csv").write_text(TRADES.replace("price", "Kurs in EUR").replace("2024-05-13T", "03/04/2024 "))
    Path("prices.csv").write_text("date,AAA\n2024-04-02,10\n")
    Path("crowdix.toml").write_text('prices = "prices.csv"\ndate-order = "dmy"\n')
    monkeypatch.setenv("CROWDIX_COLUMN", "price=Kurs in EUR")
    code, errors = replay("trades.csv", "--config", "crowdix.toml")
    assert (code, table("out/daily.csv")[0]["date"]) == (0, "2024-04-03")
    assert "one column each for AAA" in errors


@pytest.mark.parametrize(
    ("content", "message"),
    [("a,b\n1,2\n", "no column for"), (TRADES.replace("2024", "2124"), "no trade was accepted")],
    ids=["while reading", "while replaying"],
)
def test_failed_run_exits_2_and_leaves_neither_its_own_nor_earlier_results(replay, content, message):
    replay("trades.csv")
    Path("out/mine.txt").write_text("kept")
    Path("trades.csv").write_text(content)
    code, errors = replay("trades.csv")
    assert code == 2
    assert message in errors
    assert [path.name for path in Path("out").iterdir()] == ["mine.txt"]


def test_results_are_never_written_over_input(replay):
    Path("out").mkdir()
    Path("out/daily.csv").write_text(TRADES)
    assert replay("out/daily.csv")[0] == replay("out")[0] == 2
    assert Path("out/daily.csv").read_text() == TRADES


@pytest.mark.slow
def test_real_trades_match_a_separate_calculation(replay, shared_data):
    nepse = shared_data / "nepse"
    code, errors = replay(*sorted((nepse / "trades").iterdir()), "--prices", nepse / "closes.csv")
    assert code == 0
    assert "505,619 trades accepted, 0 rejected" in errors
    for name in ("daily", "members"):
        found, expected = table(f"out/{name}.csv"), table(nepse / "own-trades-no-mark" / f"expected-{name}.csv")
        assert list(found[0])[: len(expected[0])] == list(expected[0])
        for row, wanted in zip(found, expected, strict=True):
            for column, value in wanted.items():
                if column in ("date", "member"):
                    assert row[column] == value
                else:
                    assert float(row[column]) == pytest.approx(float(value), rel=1e-6)


def test_real_untidy_folder_needs_no_flag(replay, shared_data):
    code, errors = replay(shared_data / "nepse-messy")
    assert code == 0
    assert "5,793 trades accepted" in errors
    assert "2,295 rejected as duplicate" in errors
    assert "floorsheet_2024-03-07.csv: is empty" in errors


def test_correction_among_other_events_follows_its_close(replay):
    Path("prices.csv").write_text("date,AAA\n2024-05-10,10\n2024-05-13,11\n2024-05-14,12\n")
    replay("trades.csv", "--prices", "prices.csv")
    right = table("out/daily.csv")[-1]["margin_a"]
    Path("prices.csv").write_text("date,AAA\n2024-05-10,10\n2024-05-13,1100\n2024-05-14,12\n")
    Path("events.jsonl").write_text('{"type": "close_correction", "date": "2024-05-13", "prices": {"AAA": 11}}')
    assert replay("trades.csv", "--prices", "prices.csv", "--events", "events.jsonl")[0] == 0
    assert float(table("out/daily.csv")[-1]["margin_a"]) == pytest.approx(float(right))
    assert "close_corrected" in Path("out/alerts.jsonl").read_text()


def test_loss_that_a_called_member_has_not_paid_is_in_its_row_after_its_position_has_gone(replay):
    Path("trades.csv").write_text(
        "id,time,instrument,buyer,seller,quantity,price\n1,2024-05-13T10:00:00,AAA,A,B,100,10\n"
    )
    Path("prices.csv").write_text("date,AAA\n2024-05-13,9\n")
    replay("trades.csv", "--prices", "prices.csv", "--settlement-days", "0", "--no-assume-funded")
    (row,) = table("out/members.csv")
    assert (row["member"], float(row["owed"]), float(row["shortfall"])) == ("A", 100, 100)
