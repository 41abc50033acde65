import csv
import json

import pytest
from click.testing import CliRunner
from pytest import approx

from riskcore import Engine, Settings
from streams.cli import crowdix
from streams.errors import InputError
from streams.inputs.decoding import decode_record

SMALL = ("--clients", "20", "--paths", "2")


def study(*arguments):
    return CliRunner().invoke(crowdix, ["study", *map(str, arguments)], catch_exceptions=False)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def engine_scores(model, days):
    engine = Engine(Settings())
    assert not engine.apply(decode_record(model.read_bytes())).rejects
    for day in days:
        values = {name: float(day[name]) for name in json.loads(model.read_bytes())["coefficients"]}
        event = {"type": "market_factors", "time": f"{day['date']}T16:00:00", "values": values}
        assert not engine.apply(decode_record(json.dumps(event).encode())).rejects
        yield engine.figures().risk.stress_probability


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    out = tmp_path_factory.mktemp("models")
    assert "The market is simulated" in study("stress-models", *SMALL, "--out", out).stdout
    return out


def test_engine_scores_each_saved_model_as_the_study_predicted(models):
    days, table = rows(models / "daily.csv")[::200], rows(models / "gini.csv")
    assert len(table) == 10
    for row in table:
        scores = engine_scores(models / f"model-{row['model']}-{row['regime']}.json", days)
        assert list(scores) == approx(
            [float(day[f"probability_{row['model']}_{row['regime']}"]) for day in days], 1e-12
        )


def test_coefficients_stand_beside_those_of_the_papers_equation_11(models):
    ours = {
        row["term"]: row
        for row in rows(models / "coefficients.csv")
        if (row["regime"], row["model"]) == ("take_all", "5")
    }
    assert (ours["intercept"]["paper"], ours["abs_log_return"]["paper"]) == ("-5.9058", "98.9096")
    assert len(ours) == 6 and float(ours["abs_log_return"]["coefficient"]) > 0


def test_indicator_fitted_from_a_file_is_scored_the_same_by_the_engine(models, tmp_path):
    options = ("--factor", "abs_log_return", "--factor", "vix", "--threshold", "0.3", "--releases-buffer")
    study("indicator", models / "daily.csv", "--column", "loss=loss_take_all", *options, "--out", tmp_path)
    days, fitted = rows(models / "daily.csv"), rows(tmp_path / "daily.csv")
    scores = engine_scores(tmp_path / "model.json", days[::100])
    assert list(scores) == approx([float(day["probability"]) for day in fitted[::100]], 1e-12)
    model = json.loads((tmp_path / "model.json").read_bytes())
    assert (model["threshold"], model["releases_buffer"]) == (0.3, True)
    assert [int(row["days"]) / len(days) for row in rows(tmp_path / "gini.csv")] == approx([0.7, 0.3], abs=0.001)


def test_crisis_costs_the_sum_of_its_days_and_a_seed_repeats_the_run(tmp_path):
    options = (*SMALL, "--end", "2008-12-31", "--crisis", "<b>Summer", "2008-06-01", "2008-08-31")
    for out in "ab":
        study("margin-strategies", *options, "--out", tmp_path / out)
    days = rows(tmp_path / "a/daily.csv")
    assert days == rows(tmp_path / "b/daily.csv")
    for row in rows(tmp_path / "a/crises.csv"):
        summer = [float(day[f"loss_{row['strategy']}"]) for day in days if "2008-06" < day["date"] < "2008-09"]
        assert (float(row["cost"]), row["paper"]) == (approx(sum(summer)), "")
    assert "&lt;b&gt;Summer" in (tmp_path / "a/report.html").read_text(encoding="utf-8")


def test_real_market_puts_the_papers_crises_beside_ours(shared_data, tmp_path):
    study(
        "margin-strategies", "--market", shared_data / "us/market.csv", *SMALL, "--end", "2008-12-31", "--out", tmp_path
    )
    first = rows(tmp_path / "crises.csv")[0]
    assert (first["crisis"], first["strategy"], first["paper"]) == ("Lehman fall", "full_smoothing", "65.0")


def test_run_that_cannot_be_done_says_why_and_writes_nothing(tmp_path):
    with pytest.raises(InputError, match="cannot simulate 2030-01-01 to 2015-12-31"):
        study("stress-models", "--start", "2030-01-01", "--out", tmp_path)
    result = study("margin-strategies", "--crisis", "Late", "2019-01-01", "2019-02-01", "--out", tmp_path)
    assert "--crisis Late has no trading day" in result.stderr
    result = study("indicator", "losses.csv", "--factor", "vix", "--releases-buffer", "--out", tmp_path)
    assert "needs a --threshold" in result.stderr
    assert not list(tmp_path.iterdir())
