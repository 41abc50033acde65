import numpy as np
import pytest
from pytest import approx

from riskcore import crowding
from riskcore.model.reference import exposure_correlation

CROWDED = np.array([[1, -1, 1, -1], [0, 0, 0, 0]])
SPREAD = np.array([[1, -1, 0, 0], [0, 0, 1, -1]])


@pytest.mark.parametrize(
    ("positions", "std", "crowdix", "covered"), [(CROWDED, 1.2056, 1, 0.952), (SPREAD, 0.8525, 0.7071, 0.958)]
)
def test_menkvelds_example_of_four_members(positions, std, crowdix, covered):
    result = crowding(positions.T @ positions, alpha=1.96)
    assert (result.mean_exposure, result.std_exposure, result.crowdix) == approx((1.5958, std, crowdix), abs=5e-5)
    profits = np.random.default_rng(0).standard_normal((2_000_000, 2)) @ positions
    assert (np.maximum(-profits, 0).sum(axis=1) < result.margin_a).mean() == approx(covered, abs=1e-3)


def test_moments_agree_with_simulation_and_members_add_up():
    random = np.random.default_rng(1)
    positions = random.standard_normal((3, 7)) * random.lognormal(size=7)
    exposure = np.maximum(-random.standard_normal((1_000_000, 3)) @ positions, 0).sum(axis=1)
    result = crowding(positions.T @ positions)
    assert (result.mean_exposure, result.std_exposure) == approx((exposure.mean(), exposure.std()), rel=5e-3)
    assert result.member_margin_a.sum() == approx(result.margin_a)


def test_opposite_members_offset_only_in_part():
    assert exposure_correlation(np.array([-1.0, 0, 1])) == approx([-1 / (np.pi - 1), 0, 1])


def test_one_factor_market_is_fully_crowded():
    bets = np.random.default_rng(2).standard_normal(55)
    bets -= bets.mean()
    assert crowding(np.outer(bets, bets)).crowdix == approx(1, abs=2e-3)


@pytest.mark.parametrize("members", [6, 10, 14, 22, 54])
def test_equal_members_fill_their_bins_despite_rounding(members):
    bets = np.resize([0.1, -0.1], members)
    assert crowding(np.outer(bets, bets)).crowdix == approx(1)


def test_crowdix_is_not_clamped_to_the_papers_bound():
    assert crowding(np.eye(4) - 1 / 4).crowdix == approx(0.569, abs=5e-4)


@pytest.mark.parametrize("covariance", [np.zeros((0, 0)), np.zeros((3, 3)), [[4.0]]])
def test_crowdix_without_a_benchmark_is_none(covariance):
    assert crowding(covariance).crowdix is None


@pytest.mark.parametrize(
    ("covariance", "cause"),
    [([1, 2], "square"), ([[np.nan]], "finite"), ([[1, 0], [1, 1]], "symmetric"), ([[1, 2], [2, 1]], "correlation")],
)
def test_matrix_that_is_no_covariance_is_refused(covariance, cause):
    with pytest.raises(ValueError, match=cause):
        crowding(covariance)
