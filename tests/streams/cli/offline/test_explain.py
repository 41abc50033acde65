import json
import os
import subprocess

import pytest
from click.testing import CliRunner
from pytest import approx

from streams.cli import crowdix
from streams.drivers.replay import replay
from streams.errors import InputError
from streams.inputs.files import Inputs
from tests.support.service import CROWDIX

TRADES = """id,time,instrument,quantity,price,buyer,seller
1,2024-05-13T10:00:00,X,100,10,[bold]A,B
2,2024-05-13T10:00:00,X,100,10,C,D
3,2024-05-14T10:00:00,Y,500,10,C,B
4,2024-05-14T11:00:00,X,oops,10,C,B
"""


@pytest.fixture
def explain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trades.csv").write_text(TRADES)
    return lambda *arguments: CliRunner().invoke(crowdix, ["explain", "trades.csv", *arguments])


def test_files_are_explained_at_replays_figures_with_the_change_over_the_last_day(explain, tmp_path):
    first, last = replay(Inputs((tmp_path / "trades.csv",)), {}, tmp_path / "out", print).closes
    result = explain("--json")
    answer = json.loads(result.stdout)
    assert {each["member"]: each["margin_a"] for each in answer["members"]} == approx(last.margin_a)
    assert answer["change"]["since"] == "2024-05-13"
    assert answer["change"]["total"] == approx(sum(last.margin_a.values()) - sum(first.margin_a.values()))
    assert "1 rejected as invalid; the first is trades.csv line 5" in result.stderr
    earlier = json.loads(explain("--json", "--until", "2024-05-13").stdout)
    assert earlier["margin_a"] == approx(sum(first.margin_a.values()))


def test_tables_show_a_subset_and_the_users_factors_with_names_as_text(explain, tmp_path):
    (tmp_path / "factors.csv").write_text("Factor;Symbol;Weight\nmine\x85x;X;0,5\nmine\x85x;Z;0,5\n", encoding="utf-16")
    result = explain("--until", "2024-05-13", "--member", "[bold]A", "--member", "C", "--factors", "factors.csv")
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert "CrowdIx 1.000, Margin(A) 260.94" in lines
    assert "[bold]A 130.47 50.0% 71.04 59.43 X long" in lines
    assert r"mine\x85x 1.45% 179.43 1.000" in lines
    assert r"Left out of factor mine\x85x, as the book does not have them: Z" in lines


@pytest.mark.parametrize(
    ("arguments", "factors", "error"),
    [
        (["--member", "E"], None, "the book has no member 'E'"),
        (["--group", "banks"], None, "the book has no group 'banks'; it has none"),
        (["--until", "2024-05-12"], None, "--until 2024-05-12: the files have no close on that day"),
        ([], "factor,instrument,weight\nf,X,1\nF.,Y,1\n", "factors.csv line 3: factors 'f' and 'F.' look alike"),
        ([], "f,X,1\n", "factors.csv: needs a header of factor, instrument and weight"),
        ([], "factor,instrument,weight\nf,X,1\nf,Y,half\n", "factors.csv line 3: weight 'half' is not a number"),
        ([], "factor,instrument,weight\nf,X,1\nf,X,2\n", "factors.csv line 3: factor 'f' has a weight for 'X' already"),
    ],
)
def test_bad_input_is_named(explain, tmp_path, arguments, factors, error):
    if factors:
        (tmp_path / "factors.csv").write_text(factors)
    failure = explain(*arguments, *(["--factors", "factors.csv"] if factors else [])).exception
    assert isinstance(failure, InputError) and error in str(failure)


def test_flags_that_would_be_ignored_are_refused(explain):
    assert "--book names a running book" in explain("--book", "other").stderr
    assert "--alpha goes with TRADES" in CliRunner().invoke(crowdix, ["explain", "--alpha", "3"]).stderr


@pytest.mark.parametrize("flag", ["--prices", "--collateral", "--instruments", "--rates", "--positions", "--events"])
def test_file_is_refused_for_a_running_book_which_would_not_read_it(flag):
    result = CliRunner().invoke(crowdix, ["explain", flag, "file.csv"])
    assert result.exit_code == 2
    assert f"{flag} goes with TRADES" in result.stderr


def test_schema_prints_json():
    schema = json.loads(CliRunner().invoke(crowdix, ["schema", "margins"]).stdout)
    assert "requirement" in schema["$defs"]["Margin"]["required"]
    assert "is not one of events, risk" in CliRunner().invoke(crowdix, ["schema", "nothing"]).stderr


def test_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (path := tmp_path / "trades.csv").write_text(TRADES.replace(",C,", ",Юг,"), "utf-8")
    printed = subprocess.check_output([CROWDIX, "explain", path], env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert rb"\u042e\u0433" in printed
