from itertools import combinations
from math import comb, log

import numpy as np
from pytest import approx

from riskcore.comparison.backtest import backtest
from riskcore.comparison.hypotheses import clustering, joint, kupiec

Z_95 = 1.6448536


def flags(days, hits):
    return np.isin(np.arange(days), hits)


def test_kupiec_gives_the_textbook_ratio_and_the_binomial_tail():
    result = kupiec(flags(250, range(8)), 0.01)
    assert result.likelihood_ratio == approx(-2 * log(0.99**242 * 0.01**8) + 2 * log(0.968**242 * 0.032**8))
    # No breach at all has a ratio of 5.03, under this one's 7.73, so only the upper tail counts.
    assert result.p_value == approx(1 - sum(comb(250, n) * 0.01**n * 0.99 ** (250 - n) for n in range(8)))
    assert result.too_many and kupiec(flags(1000, []), 0.01).too_few
    assert kupiec(flags(0, []), 0.01) is None


def test_joint_breaches_are_expected_at_the_square_of_the_rate():
    result = joint(flags(400, [1, 2, 3]), flags(400, [3, 4]), 0.05)
    assert (result.breaches, result.expected, result.p_value) == (1, approx(1), approx(1))


def test_runs_test_counts_the_orders_that_are_as_bunched():
    def runs(hits):
        return sum(day - 1 not in hits for day in hits)

    orders = list(combinations(range(12), 4))
    assert clustering(flags(12, [2, 3, 4, 9])) == approx(sum(runs(each) <= 2 for each in orders) / len(orders))
    assert clustering(flags(12, [5])) is None


def rejected(profits, margin):
    margins, var = np.full(profits.shape, margin), np.full(profits.shape, Z_95)
    result = backtest(margins, profits, np.ones(profits.shape, dtype=bool), var, 0.05)
    return result, {name: count / profits.shape[1] for name, count in result.rejections().items()}


def test_right_margin_is_rejected_at_about_the_stated_rate_and_a_low_one_always():
    profits = np.random.default_rng(1).standard_normal((4_000, 800))
    result, shares = rejected(profits, Z_95)
    assert 0.03 < shares["too_many"] + shares["too_few"] < 0.07
    assert 0.025 < np.mean([each.joint.p_value < 0.05 for each in result.accounts.values()]) < 0.07
    # An exact test of a small count cannot spend all of its 5%. With more breaches it comes close.
    assert shares["clustered"] < 0.05
    assert 0.03 < np.mean([clustering(each < -0.5) < 0.05 for each in profits.T]) < 0.07
    assert rejected(profits[:, :50], 0.8 * Z_95)[1]["too_many"] == 1


def test_margins_that_are_right_one_by_one_fail_jointly_in_a_crowd_and_in_time_in_a_storm():
    random = np.random.default_rng(2)
    crowd = 0.8 * random.standard_normal((2_000, 1)) + 0.6 * random.standard_normal((2_000, 20))
    assert rejected(crowd, Z_95)[1]["joint"] == 1
    storm = random.standard_normal((2_000, 20)) * np.where(np.arange(2_000) < 300, 4, 0.3)[:, None]
    assert rejected(storm, Z_95)[1]["clustered"] == 1


def test_only_held_and_margined_days_count_and_a_loss_equal_to_the_margin_is_no_breach():
    margins = np.array([[10, 10, 0], [10, 10, 10], [np.nan] * 3])
    profits = np.array([[-10.0, -13, -99], [-11, -12, 5], [-50, -50, -50]])
    held = np.array([[True, True, False], [True] * 3, [True] * 3])
    result = backtest(margins, profits, held, np.array([[1.0, 2, 9], [1, 2, 9], [1, 2, 9]]), 0.01)
    assert (result.days, result.account_days, result.daily_breaches, result.joint_days) == (2, 5, [1, 2, 0], 1)
    assert (result.shortfall, result.worst_shortfall, result.mean_collateral) == (6, 3, 25)
    assert result.expected_joint_days == approx(0.01**2 + 3 * 0.01**2 * 0.99 + 0.01**3)
    # The second account's partner is the first on day one, in distress, and the third on day two, with a gain.
    assert [each.joint.breaches for each in result.accounts.values()] == [0, 1, 0]
