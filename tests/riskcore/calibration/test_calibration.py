import datetime as dt
from collections import Counter
from itertools import takewhile
from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx
from scipy.stats import t as student

from riskcore import Engine, Settings
from riskcore.calibration import Calibrator, Goal
from riskcore.calibration.noise import CANDIDATES
from riskcore.comparison.closes import without_suspects
from riskcore.comparison.intervals import breach_rate
from riskcore.events import Close, Collateral
from streams.simulation.market import SimulatedMarket
from tests.support.derivatives import engine_after, future
from tests.support.events import close, date, trade
from tests.support.markets import event

PAIRS, VOLATILITY = 12, 0.01
# The covariance stays the true one, and VaR is no floor. So a requirement is the scale times a known multiple of sigma.
KNOWING = {"decay": 1 - 1e-12, "initial_volatility": VOLATILITY, "intraday": False, "var_level": 0.5}


def market(returns):
    """Each stock is held long by one member and short by another, for good. Their values are kept about level."""
    names, prices = [f"S{n}" for n in range(returns.shape[1])], np.full(returns.shape[1], 100.0)
    events = []
    for day, changes in enumerate([np.zeros(len(names)), *returns], start=1):
        prices = prices * (1 + changes)
        for name, price in zip(names, prices, strict=True):
            terms = (f"{10_000 / price:.6f}", f"{price:.6f}", name, day)
            events.append(trade(f"long {name}", f"short {name}", *terms, settlement_date=date(day + 1)))
        events.append(close(day, **{name: f"{price:.6f}" for name, price in zip(names, prices, strict=True)}))
    return events


def calibrated(events, goal=None, **changes):
    calibrator = Calibrator(Settings(**changes), goal or Goal())
    assert calibrator.apply(events) == []
    return calibrator.result()


def normal_returns(days, seed=0):
    return VOLATILITY * np.random.default_rng(seed).normal(size=(days, PAIRS))


@pytest.mark.slow
@pytest.mark.parametrize("coverage", [0.95, 0.99])
@pytest.mark.parametrize("freedom", [None, 4], ids=["normal", "fat tails"])
def test_it_finds_the_scale_of_a_market_whose_answer_is_known(freedom, coverage):
    returns, quantile = normal_returns(600), NormalDist().inv_cdf(coverage)
    if freedom:
        returns = VOLATILITY * np.random.default_rng(0).standard_t(freedom, returns.shape) * np.sqrt(1 - 2 / freedom)
        quantile = student.ppf(coverage, freedom) * np.sqrt(1 - 2 / freedom)
    # Of 2 x PAIRS members with a sigma of 1, each has a row of C that sums to (pi - 2) / (2 pi).
    margin_a = 1 / np.sqrt(2 * np.pi) + 7 * np.sqrt((np.pi - 2) / (2 * np.pi) / (2 * PAIRS))
    result = calibrated(market(returns), Goal(coverage), **KNOWING)
    assert result.scale.low <= quantile / margin_a <= result.scale.high
    assert result.scale.value == approx(quantile / margin_a, rel=0.06)
    assert result.walked.rate.low <= 1 - coverage <= result.walked.rate.high


@pytest.mark.slow
@pytest.mark.parametrize("last", [14, 25, 39])
def test_no_later_day_affects_an_earlier_choice(last):
    calm, wild = normal_returns(40), normal_returns(40)
    wild[last:] = 6 * normal_returns(40, seed=1)[last:]
    wild[last, 0] = -0.6
    until = Goal(until=date(last + 1))
    first, second = (calibrated(market(returns), var_level=0.5) for returns in (calm, wild))
    assert first.scale != second.scale
    known = last + 1 - first.walked.days.start
    assert first.walked.scales[:known].tolist() == second.walked.scales[:known].tolist()
    choices = [calibrated(market(each), until, var_level=0.5).changes for each in (calm, wild, calm[:last])]
    assert choices[0] == choices[1] == choices[2] and choices[0]["margin_scale"] == first.walked.scales[known - 1]


def test_chosen_scale_gives_the_engine_the_coverage_that_it_promised():
    events = market(normal_returns(60))
    chosen = calibrated(events, Goal(0.98), var_level=0.9).scale.value
    coverages = []
    for scale in (chosen, chosen - 0.05):
        (engine := Engine(Settings(var_level=0.9, margin_scale=scale))).apply(events)
        coverages.append(engine.figures().risk.backtest.coverage)
    assert coverages[0] >= 0.98 > coverages[1]


def test_lone_fall_is_listed_and_is_no_loss_but_a_crash_is_one():
    def after(falls, **goal):
        returns = normal_returns(15)
        returns[12, :falls] = -0.5
        return calibrated(market(returns), Goal(0.997, **goal), **KNOWING)

    bonus = after(1)
    assert [(each.date, each.instrument, each.losses) for each in bonus.suspects] == [(date(14), "S0", approx(5_000))]
    assert bonus.scale.value < 4 < 40 < bonus.scale_with_suspects == after(1, suspect_fall=1).scale.value
    assert after(PAIRS).suspects == [] and after(PAIRS).scale.value > 40


def test_lone_doubling_is_a_suspect_too():
    returns = normal_returns(15)
    returns[12, 0] = 1
    assert [(each.instrument, each.losses) for each in calibrated(market(returns)).suspects] == [("S0", approx(10_000))]


def test_suspect_that_a_future_hedges_makes_no_loss():
    events = [
        future(multiplier=1),
        close(1, F=10),
        trade(day=2),
        trade("B", "A", 100, 10, "F", 2),
        close(2, X=10, F=10),
    ]
    then = (engine := engine_after(*events)).book()
    engine.apply([close(3, X=5, F=5)])
    profits, suspects = without_suspects(then, engine.last_backtest_day, 0.11)
    assert len(suspects) == 1 and profits.min() == 0


def test_scale_does_not_shrink_as_the_horizon_grows():
    events = market(normal_returns(40))
    one, four = (calibrated(events, **KNOWING, horizon_days=days).scale.value for days in (1, 4))
    assert four == approx(one, abs=0.011)


def test_split_that_is_told_is_no_suspect():
    split = event("split", date=str(date(2)), instrument="X", new=2, old=1)
    assert calibrated([trade(), close(1, X=10), split, close(2, X=5.1)]).suspects == []


def test_short_history_chooses_no_scale():
    result = calibrated(market(normal_returns(9)))
    assert (result.scale, result.walked, result.thresholds) == (None, None, None)
    assert "margin_scale" not in result.changes


def test_interval_holds_the_true_rate_though_breaches_come_together():
    random, covered = np.random.default_rng(0), 0
    for _ in range(200):
        losses = 0.6**0.5 * random.normal(size=(60, 1)) + 0.4**0.5 * random.normal(size=(60, 50))
        rate = breach_rate(np.full(60, 50), (losses > 2.326348).sum(axis=1))
        covered += rate.low <= 0.01 <= rate.high
    assert covered >= 160


@pytest.fixture(scope="module")
def simulated():
    events = takewhile(lambda each: getattr(each, "date", dt.date.min) < dt.date(2010, 4, 16), SimulatedMarket())
    return [*(each for each in events if not isinstance(each, Collateral)), Close(date=dt.date(2010, 4, 16))]


@pytest.mark.slow
def test_engine_makes_about_the_calls_that_were_counted_on_and_only_the_worst_days_reach_the_thresholds(simulated):
    result = calibrated(simulated, Goal(calls_a_day=150))
    assert CANDIDATES.index(result.noise.chosen) > 0 and sum(result.noise.counts[result.noise.chosen]) <= 150
    engine = Engine(Settings(assume_funded=True).changed(result.changes))
    first = min(result.peaks)
    told = Counter(
        each.state
        for each in engine.apply(simulated).alerts
        if each.kind == "margin_call" and each.time.date() >= first
    )
    assert (told["opened"] + told["raised"]) / result.noise.days == approx(
        sum(result.noise.counts[result.noise.chosen]), rel=0.15
    )

    warned, critical = (sum(peak >= level for peak in result.peaks.values()) for level in result.thresholds)
    assert len(result.peaks) >= 10 and critical <= 1 <= warned <= 2
