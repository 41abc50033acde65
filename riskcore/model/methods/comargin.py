"""CoMargin (Cruz Lopez, Harris, Hurlin and Perignon): a member's VaR, given that another member is in distress."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from riskcore.model.book import Book, Floats, Indices
from riskcore.model.methods import tail

MIN_CONDITIONAL_TAIL = 5
"""The fewest scenarios at or past a CoMargin.

At 99% that takes 500 in the conditioning event, or about 50,000 in all.
"""


def comargin(pnl: ArrayLike, level: float = 0.99, conditioning: int | Sequence[int] = 2) -> Floats:
    """Returns each member's CoMargin, the B with P(V_i <= -B | C_i) = 1 - level, from scenarios x members of profits V.

    C_i is that at least one conditioning member other than i breaches its VaR margin. `conditioning` lists their
    columns, or counts how many to take of those with the largest expected shortfall; with a count of 1 that member is
    itself conditioned on the runner-up. A member with nobody to be conditioned on gets its VaR.

    It is 0 for a member that gains when the others are in distress. Raises `TooFewScenarios`.
    """
    profits = tail.checked(pnl, level)
    chosen, runner_up = _conditioning_members(profits, level, conditioning)
    return _estimate(profits, np.arange(len(profits)), level, chosen, runner_up, MIN_CONDITIONAL_TAIL)


def comargin_bounds(
    pnl: ArrayLike,
    level: float = 0.99,
    conditioning: int | Sequence[int] = 2,
    *,
    confidence: float = 0.95,
    resamples: int = 200,
    seed: int = 0,
) -> tuple[Floats, Floats]:
    """Returns lower and upper bounds on `comargin`, by the percentile bootstrap.

    Each resample finds the conditioning members' VaR anew, but keeps who they are. The bounds show the error that comes
    of having only so many scenarios, and not that of the model behind them.
    """
    if not (0 < confidence < 1 and resamples >= 2):
        raise ValueError(f"confidence must be between 0 and 1 and resamples 2 or more, not {confidence}, {resamples}")
    profits = tail.checked(pnl, level)
    count = len(profits)
    chosen, runner_up = _conditioning_members(profits, level, conditioning)
    _estimate(
        profits, np.arange(count), level, chosen, runner_up, MIN_CONDITIONAL_TAIL
    )  # Refuses what `comargin` does.
    random = np.random.default_rng(seed)
    estimates = [
        _estimate(profits, random.integers(count, size=count), level, chosen, runner_up) for _ in range(resamples)
    ]
    lower, upper = np.quantile(estimates, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    return lower, upper


def margins(book: Book, profits: Floats) -> Floats:
    """Returns each account's CoMargin. As under Margin(A), each account counts as a member."""
    return comargin(profits, book.settings.var_level, book.settings.conditioning_members)


def _conditioning_members(
    profits: Floats, level: float, conditioning: int | Sequence[int]
) -> tuple[list[int], list[int]]:
    """Returns the members to condition on, and a list that holds the runner-up if there is one.

    Members that never lose are left out.
    """
    _, shortfalls = tail.worst_losses(profits, tail.tail_size(len(profits), level))
    at_risk = [int(member) for member in np.argsort(-shortfalls, kind="stable") if shortfalls[member] > 0]
    if isinstance(conditioning, int | np.integer):
        if conditioning < 1:
            raise ValueError(f"conditioning must count 1 member or more, not {conditioning}")
        return at_risk[:conditioning], at_risk[1:2]
    named = np.asarray(conditioning)
    members = profits.shape[1]
    if named.ndim != 1 or named.dtype.kind not in "iu" or not len(named) or named.min() < 0 or named.max() >= members:
        raise ValueError(f"conditioning must be a count, or list columns from 0 to {members - 1}, not {conditioning}")
    return [member for member in at_risk if member in named], []


def _estimate(
    profits: Floats, rows: Indices, level: float, chosen: list[int], runner_up: list[int], least: int = 1
) -> Floats:
    """Returns each member's CoMargin on these rows of the profits, which a resample may repeat.

    `chosen` and `runner_up` are from `_conditioning_members`. `least` is the fewest scenarios that a tail may have.
    """

    def breaches(member: int) -> np.ndarray:
        column = profits[:, member][rows]
        var, _ = tail.worst_losses(column[:, None], tail.tail_size(len(rows), level))
        return np.asarray((column <= -var[0]) & (column < 0))

    def given(event: np.ndarray, members: list[int]) -> Floats:
        scenarios = rows[event] if event.any() else rows
        size = tail.tail_size(len(scenarios), level, least, " in the conditioning event" if event.any() else "")
        return tail.worst_losses(profits[scenarios[:, None], members], size)[0]

    result = np.zeros(profits.shape[1])
    in_distress = np.zeros(len(rows), dtype=np.int32)
    breached = {member: breaches(member) for member in chosen}
    for event in breached.values():
        in_distress += event
    if others := [member for member in range(len(result)) if member not in breached]:
        result[others] = given(in_distress > 0, others)
    for member, own in breached.items():
        result[[member]] = given(
            breaches(runner_up[0]) if runner_up and len(chosen) == 1 else in_distress > own, [member]
        )
    return result
