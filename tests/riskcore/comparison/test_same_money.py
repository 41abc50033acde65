import numpy as np
from pytest import approx

from riskcore.comparison.same_money import same_money, scaled_to
from streams.reports.verdict import verdict

TITLES = {"var": "VaR", "margin_a": "Margin(A)", "other": "Other"}


def compared(profits, **margins):
    return same_money(margins, profits, np.ones(profits.shape, bool), "var")


def test_each_day_is_scaled_by_the_days_so_far_and_by_no_later_one():
    margins = np.array([[1.0, 3.0], [6.0, 6.0], [500.0, 0.0]])
    assert scaled_to(margins, np.array([8.0, 8.0, 0.0]))[:2].tolist() == [[2, 6], [6, 6]]


def test_method_that_is_only_larger_is_no_better():
    sigmas = np.tile([1.0, 2.0, 5.0], (300, 1))
    same = compared(sigmas * np.random.default_rng(0).normal(size=sigmas.shape), var=2 * sigmas, other=9 * sigmas)
    assert same.methods["other"].paid == approx([2, 4, 10])
    assert set(same.methods["other"].differences.values()) == {(0, 0, 0)}
    assert "cannot tell which method protects best" in next(verdict(same, TITLES))


def test_method_that_knows_the_dangerous_days_is_found_best_and_said_to_be():
    random = np.random.default_rng(0)
    sigmas = np.outer(random.choice([1.0, 3.0], 500), np.ones(10))
    profits = sigmas * random.normal(size=sigmas.shape)
    same = compared(profits, var=np.full(sigmas.shape, 4.0), margin_a=sigmas)
    assert same.methods["margin_a"].mean_collateral == approx(40, rel=0.03)
    assert same.methods["var"].measures["breaches"] == (profits < -4).sum()
    best, crowding = verdict(same, TITLES)
    assert best.endswith("Margin(A) protects best here.") and crowding.startswith("Charging for crowding helps")
    assert "that takes 20 days, and there are 19" in next(verdict(compared(profits[:19], var=sigmas[:19]), TITLES))


def test_methods_that_are_equally_good_are_seldom_told_apart():
    random, told_apart = np.random.default_rng(0), 0
    for _ in range(100):
        profits = 0.5 * random.normal(size=(40, 1)) + random.standard_t(4, size=(40, 30))
        margins = {name: 2.5 * random.lognormal(0, 0.3, profits.shape) for name in TITLES}
        told_apart += bool(compared(profits, **margins).worse)
    assert told_apart <= 10
