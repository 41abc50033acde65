"""Chooses the mildest settings against noisy calls that keep their number within what a desk can work.

A replay for each candidate would take too long. So the rules of a call are run here, for all candidates at once, on
each member's shortfall at the end of each minute. Members are funded at each close, and pay nothing in between.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskcore.model.book import Floats

_URGENT_SHARE = 0.02
"""The share of member-days whose peak shortfall reaches the amount that is chosen as `urgent_call`."""


class CallRules(NamedTuple):
    """One candidate for the settings that decide when a call is opened and raised, under the settings' names."""

    call_threshold: float
    call_wait_seconds: float
    call_raise: float
    call_raise_seconds: float


USUAL = CallRules(0.25, 180, 0.5, 3_600)
CANDIDATES = (
    CallRules(0.1, 0, 0.25, 0),
    CallRules(0.1, 60, 0.25, 600),
    CallRules(0.1, 180, 0.25, 1_800),
    CallRules(0.15, 180, 0.5, 1_800),
    USUAL,
    CallRules(0.25, 180, 1.0, 3_600),
    CallRules(0.35, 180, 1.0, 7_200),
)
"""The candidates, from the most calls to the fewest.

None of them lets a shortfall of half the collateral wait for more than three minutes.
"""


class Session(NamedTuple):
    """One day: the time of each minute, each member's shortfall then, and its collateral."""

    times: Floats
    shortfalls: Floats
    collateral: Floats


@dataclass(frozen=True)
class Noise:
    """How many calls each candidate would have made, and the most that the desk can work in a day."""

    days: int
    most_a_day: float
    urgent_call: float
    counts: dict[CallRules, tuple[float, float]]
    """For each candidate, the mean number of calls and of raises in a day."""

    @property
    def chosen(self) -> CallRules:
        """The first candidate that stays within `most_a_day`, or the last one if none does."""
        return next((rules for rules, counts in self.counts.items() if sum(counts) <= self.most_a_day), CANDIDATES[-1])


def study_noise(sessions: Sequence[Session], most_a_day: float | None, minimum_call: float) -> Noise:
    """Counts each candidate's calls over these days.

    By default a desk can work as many calls and raises a day as there are members with collateral.
    """
    peaks = np.concatenate([session.shortfalls.max(axis=0) for session in sessions])
    urgent = float(f"{max(np.quantile(peaks, 1 - _URGENT_SHARE), 0):.2g}")
    counts = np.mean([count_calls(session, CANDIDATES, urgent, minimum_call) for session in sessions], axis=0)
    members = float(np.mean([np.count_nonzero(session.collateral) for session in sessions]))
    by_rules = {rules: (calls, raises) for rules, (calls, raises) in zip(CANDIDATES, counts.tolist(), strict=True)}
    return Noise(len(sessions), most_a_day or round(members), urgent, by_rules)


def count_calls(
    session: Session, candidates: Sequence[CallRules], urgent_call: float, minimum_call: float = 0
) -> Floats:
    """Returns the numbers of calls and of raises in one day, as a row for each candidate.

    The arrays in the loop are candidates x members.
    """
    threshold, wait, growth, rest = np.array(candidates).T[:, :, None]
    urgent = urgent_call or np.inf
    asked, called_at, short_since = np.zeros((3, len(candidates), len(session.collateral)))
    counts = np.zeros((len(candidates), 2))
    short_since[:] = np.inf
    for now, shortfall in zip(session.times, session.shortfalls, strict=True):
        asked *= shortfall > 0
        is_short = (asked == 0) & (shortfall > np.maximum(threshold * session.collateral, minimum_call))
        short_since = np.where(is_short, np.minimum(short_since, now), np.inf)
        opens = (asked == 0) & ((now >= short_since + wait) | (shortfall > urgent))
        rises = (
            (asked > 0)
            & (shortfall > asked * (1 + growth))
            & ((now >= called_at + rest) | (shortfall > asked + urgent))
        )
        asked = np.where(opens | rises, shortfall, asked)
        called_at = np.where(opens | rises, now, called_at)
        counts += np.column_stack([opens.sum(axis=1), rises.sum(axis=1)])
    return counts
