"""Residual risk (Cruz Lopez): what a member's resources B leave open when one of the largest members is in distress.

With C_i that a conditioning member other than i breaches its VaR margin, and a = 1 - level:

    in probability  R_i = P(V_i < -B_i | C_i) - a
    in money        Y_i = Q_i - B_i,  where P(V_i <= -Q_i | C_i) = a

Each is taken in four steps, with the same volatilities and random draws. A part is what its step adds.

    alone        normal returns with no correlation, and no conditioning. It is 0 if B is the VaR of that world.
    crowding     given C_i: members hold the same instruments
    correlation  with the book's correlations
    tails        with Student t returns, or those of a t copula
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from riskcore.comparison.hypotheses import Flags
from riskcore.comparison.standing import REQUIREMENT
from riskcore.model.book import Book, Floats
from riskcore.model.methods import tail
from riskcore.model.methods.comargin import MIN_CONDITIONAL_TAIL
from riskcore.model.scenarios import draw_profits

PARTS = ("alone", "crowding", "correlation", "tails")
WITH_FUND = "requirement_and_fund"


@dataclass(frozen=True, eq=False)
class Residual:
    """The residual risk that one set of resources leaves. The matrices are `PARTS` x accounts.

    A value under 0 is room to spare.
    """

    resources: Floats
    probability: Floats
    money: Floats


def stages(book: Book, margins: Mapping[str, Floats]) -> dict[str, Floats]:
    """Returns each account's resources by stage: its VaR margin, its requirement, and that plus its part of the fund.

    What members' `fund_contribution`s leave of the fund is shared out by requirement.
    """
    resources = {name: margins[name] for name in ("var", REQUIREMENT) if name in margins}
    required = margins[REQUIREMENT]
    fund = book.settings.default_fund
    if not (fund and required.any()):
        return resources
    given = book.fund_contributions * fund / max(book.fund_contributions.sum(), fund)
    of_member = book.by_member(required)[book.owners]
    within = np.divide(required, of_member, out=np.zeros_like(required), where=of_member > 0)
    parts = given[book.owners] * within + (fund - given.sum()) * required / required.sum()
    return resources | {WITH_FUND: required + parts}


def residual_risk(book: Book, resources: Mapping[str, Floats], tails: str = "student_t") -> dict[str, Residual]:
    """Returns the residual risk of each set of resources. Raises `TooFewScenarios`.

    `tails` is the scenario model of the last step.
    """
    held = np.array(list(resources.values()))
    rate = 1 - book.settings.var_level
    chances, quantiles = zip(*_steps(book, held, tails), strict=True)
    at_risk = book.gross > 0
    return {
        name: Residual(
            held[stage],
            np.diff(np.array(chances)[:, stage], axis=0, prepend=rate) * at_risk,
            np.diff(quantiles, axis=0, prepend=held[stage][None]) * at_risk,
        )
        for stage, name in enumerate(resources)
    }


def _steps(book: Book, held: Floats, tails: str) -> Iterator[tuple[Floats, Floats]]:
    """Yields for each of the four steps the chance of a loss beyond each row of resources `held`, and Q."""
    level = book.settings.var_level
    count = book.settings.conditioning_members
    normal = replace(book, settings=book.settings.changed({"scenario_model": "normal"}))
    fat = replace(book, settings=book.settings.changed({"scenario_model": tails}))
    apart = replace(normal, covariance=np.diag(book.live_covariance.diagonal()), returns=np.zeros_like(book.returns))

    # The same members at every step, or a change of them would count as one of the parts.
    profits = draw_profits(normal)
    _, shortfalls = tail.worst_losses(profits, tail.tail_size(len(profits), level))
    ranked = [int(account) for account in np.argsort(-shortfalls, kind="stable") if shortfalls[account] > 0]
    correlated = _conditional(profits, held, level, ranked, count)
    profits = draw_profits(apart)
    yield _beyond(profits, held, level)
    yield _conditional(profits, held, level, ranked, count)
    yield correlated
    yield _conditional(draw_profits(fat), held, level, ranked, count)


def _conditional(profits: Floats, held: Floats, level: float, ranked: list[int], count: int) -> tuple[Floats, Floats]:
    """Returns what `_beyond` does, given that one of the first `count` of the `ranked` accounts is in distress.

    No account is conditioned on itself. As in CoMargin, a lone conditioning member is conditioned on the runner-up, if
    there is one.
    """
    watched = ranked[: max(count, 2)]
    var, _ = tail.worst_losses(profits[:, watched], tail.tail_size(len(profits), level))
    distress: Flags = profits[:, watched] <= -var

    def given(columns: list[int], accounts: slice) -> tuple[Floats, Floats]:
        event = distress[:, columns].any(axis=1) if columns else slice(None)
        return _beyond(profits[event, accounts], held[:, accounts], level)

    chosen = list(range(min(count, len(watched))))
    chances, quantiles = given(chosen, slice(None))
    for rank in chosen:
        own = slice(watched[rank], watched[rank] + 1)
        chances[:, own], quantiles[own] = given([other for other in range(len(watched)) if other != rank], own)
    return chances, quantiles


def _beyond(profits: Floats, held: Floats, level: float) -> tuple[Floats, Floats]:
    """Returns the chance of a loss beyond each row of `held`, and each account's loss at the quantile `level`."""
    size = tail.tail_size(len(profits), level, MIN_CONDITIONAL_TAIL, " in the conditioning event")
    return np.array([(profits < -row).mean(axis=0) for row in held]), tail.worst_losses(profits, size)[0]
