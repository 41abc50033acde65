from math import log, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy.stats import mannwhitneyu

from riskcore.studies.logit import fit_indicator, score

# Losses on 10 of 100 days where the factor is 0, and on 30 of 50 where it is 1.
FACTOR = np.repeat([0.0, 0.0, 1.0, 1.0], [90, 10, 20, 30])
LOSSES = np.repeat([False, True, False, True], [90, 10, 20, 30])
EVERY_DAY = np.ones(150, dtype=bool)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e9])
def test_two_valued_factor_gets_the_log_odds_ratio_and_woolfs_error_in_any_unit(unit):
    fit = fit_indicator({"x": FACTOR * unit}, LOSSES, EVERY_DAY)
    assert float(fit.model.intercept) == approx(log(10 / 90))
    assert float(fit.model.coefficients["x"]) * unit == approx(log(30 / 20) - log(10 / 90))
    assert fit.intercept_error == approx(sqrt(1 / 90 + 1 / 10))
    assert fit.standard_errors["x"] * unit == approx(sqrt(1 / 90 + 1 / 10 + 1 / 20 + 1 / 30))
    assert float(fit.model.threshold) == approx((0.1 + 0.6) / 2)
    assert (fit.in_sample.caught, fit.in_sample.false_alarms) == approx((30 / 40, 20 / 110))
    assert fit.in_sample.gini == approx(30 / 40 - 20 / 110)
    assert fit.later.gini is None


def test_gini_is_mann_whitneys_statistic_with_ties_counted_as_half():
    random = np.random.default_rng(1)
    probabilities = random.integers(0, 10, 300) / 10
    losses = random.random(300) < probabilities
    wins = mannwhitneyu(probabilities[losses], probabilities[~losses]).statistic
    assert score(probabilities, losses, 0.5).gini == approx(2 * wins / losses.sum() / (~losses).sum() - 1)


def test_later_days_and_days_with_a_gap_take_no_part_in_the_fit():
    factor, losses = np.r_[FACTOR, np.nan, FACTOR], np.r_[LOSSES, True, ~LOSSES]
    fit = fit_indicator({"x": factor}, losses, np.arange(301) <= 150)
    assert float(fit.model.intercept) == approx(log(10 / 90))
    assert (fit.in_sample.days, fit.later.days, fit.later.loss_days) == (150, 150, 110)
    assert fit.later.gini == approx(20 / 110 - 30 / 40)
    assert np.isnan(fit.probabilities[150])


@pytest.mark.parametrize(
    ("factors", "losses", "message"),
    [
        ({"x": FACTOR}, np.arange(150) < 4, "4 loss days and 146 others"),
        ({"x": FACTOR, "y": np.full(150, 0.1)}, LOSSES, "factor y never changes"),
        ({"x": FACTOR, "y": 3 * FACTOR + 1}, LOSSES, "factor y is a combination of x"),
        ({"x": LOSSES * 1.0}, LOSSES, "no finite coefficients"),
        ({"x": FACTOR * LOSSES}, LOSSES, "no finite coefficients"),
    ],
)
def test_sample_that_cannot_settle_the_coefficients_is_refused(factors, losses, message):
    with pytest.raises(ValueError, match=message):
        fit_indicator(factors, losses, EVERY_DAY)
