"""Backtests margins against the profits that the positions went on to make. Every matrix is days x accounts."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from riskcore.comparison import hypotheses
from riskcore.comparison.hypotheses import Flags, Frequency
from riskcore.model.book import Floats


@dataclass(frozen=True)
class AccountTest:
    """One account's results in the tests of `hypotheses`, and its total loss beyond margin."""

    frequency: Frequency
    joint: Frequency | None
    clustering: float | None
    shortfall: float


@dataclass(frozen=True, eq=False)
class MethodBacktest:
    """The backtest of one method or rule, over all days and accounts."""

    tested: Flags
    """Where an account held a position, and the method gave a margin."""
    shortfalls: Floats
    """The loss beyond the margin. A breach is one above 0."""
    mean_collateral: float
    expected_joint_days: float
    """How many days would see two breaches or more, if accounts breached independently at the stated rate."""
    clustering: float | None
    """The p-value of the runs test on the days with any breach."""
    accounts: dict[int, AccountTest]

    @property
    def days(self) -> int:
        return int(self.tested.any(axis=1).sum())

    @property
    def account_days(self) -> int:
        return int(self.tested.sum())

    @property
    def daily_breaches(self) -> list[int]:
        return [int(count) for count in (self.shortfalls > 0).sum(axis=1)]

    @property
    def breaches(self) -> int:
        return sum(self.daily_breaches)

    @property
    def joint_days(self) -> int:
        """The number of days with two breaches or more."""
        return sum(count > 1 for count in self.daily_breaches)

    @property
    def shortfall(self) -> float:
        return float(self.shortfalls.sum())

    @property
    def worst_shortfall(self) -> float:
        """The largest loss beyond margin on one day, over all accounts together."""
        return float(self.shortfalls.sum(axis=1).max())

    def rejections(self) -> dict[str, int]:
        """Returns how many accounts each test rejects."""
        tests = self.accounts.values()
        return {
            "too_many": sum(test.frequency.too_many for test in tests),
            "too_few": sum(test.frequency.too_few for test in tests),
            "joint": sum(bool(test.joint and test.joint.too_many) for test in tests),
            "clustered": sum(
                test.clustering < hypotheses.SIGNIFICANCE for test in tests if test.clustering is not None
            ),
        }


def backtest(margins: Floats, profits: Floats, held: Flags, var: Floats, rate: float) -> MethodBacktest | None:
    """Tests margins that should be breached at this `rate`. Returns None if there is nothing to test.

    Each row's margins were set before its profits were known. NaN is a margin that could not be set.

    The joint test pairs an account with the other one whose VaR margin, `var`, was the largest that day. There is no
    test of all accounts' breaches pooled: they are not independent, so its p-value would be wrong.
    """
    tested = held & ~np.isnan(margins)
    if not (days := tested.any(axis=1)).any():
        return None
    shortfalls = np.where(tested, np.maximum(-profits - margins, 0), 0.0)
    breaches = shortfalls > 0
    paired, distress = _partners(profits, held, var)
    accounts = {}
    for account, (on, hits) in enumerate(zip(tested.T, breaches.T, strict=True)):
        if frequency := hypotheses.kupiec(hits[on], rate):
            both = on & paired[:, account]
            joint = hypotheses.joint(hits[both], distress[both, account], rate)
            shortfall = float(shortfalls[:, account].sum())
            accounts[account] = AccountTest(frequency, joint, hypotheses.clustering(hits[on]), shortfall)
    return MethodBacktest(
        tested=tested,
        shortfalls=shortfalls,
        mean_collateral=float(margins[tested].sum() / days.sum()),
        expected_joint_days=float(binom.sf(1, tested[days].sum(axis=1), rate).sum()),
        clustering=hypotheses.clustering(breaches[days].sum(axis=1) > 0),
        accounts=accounts,
    )


def _partners(profits: Floats, held: Flags, var: Floats) -> tuple[Flags, Flags]:
    """Returns whether each account had a partner for the joint test, and whether that one breached its VaR margin."""
    known = held & ~np.isnan(var)
    order = np.argsort(-np.where(known, var, -np.inf), axis=1, kind="stable")[:, :2]
    partners = np.where(np.arange(held.shape[1]) == order[:, :1], order[:, -1:], order[:, :1])
    paired = np.take_along_axis(known, partners, axis=1) & (partners != np.arange(held.shape[1]))
    return paired, np.take_along_axis(-profits > var, partners, axis=1)
