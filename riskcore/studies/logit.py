"""A stress indicator: the logit of a clearing house's loss days on market factors (Berlinger et al. 2016, eq. 11).

P(loss day) = 1 / (1 + exp(-intercept - sum of coefficient x factor))
Gini = 2 x the area under the ROC curve - 1
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from statsmodels.discrete.discrete_model import Logit
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from riskcore.events import StressModel
from riskcore.model.book import Floats

Flags = NDArray[np.bool_]

MIN_DAYS_OF_A_KIND = 5


@dataclass(frozen=True)
class Score:
    """How well probabilities tell loss days from the others. Without days of both kinds, the figures are None."""

    days: int
    loss_days: int
    gini: float | None = None
    roc: tuple[Floats, Floats] | None = None
    """The ROC curve: the shares of other days and of loss days that are flagged, as the threshold falls."""
    caught: float | None = None
    """The share of loss days that are flagged at the model's threshold."""
    false_alarms: float | None = None
    """The share of other days that are flagged at the model's threshold."""


@dataclass(frozen=True)
class LogitFit:
    """A fitted stress model, with its standard errors, and its scores in the sample and on the other days."""

    model: StressModel
    intercept_error: float
    standard_errors: dict[str, float]
    probabilities: Floats
    """The probability of a loss on each day, or NaN where a factor is missing."""
    in_sample: Score
    later: Score


def fit_indicator(
    factors: Mapping[str, Floats],
    loss_days: Flags,
    in_sample: Flags,
    *,
    threshold: float | None = None,
    releases_buffer: bool = False,
) -> LogitFit:
    """Fits on the days `in_sample` by maximum likelihood, and tests on the rest. Days that lack a factor are left out.

    With no `threshold`, it takes the one at which loss days caught less false alarms is greatest in sample (Youden).
    """
    table = np.column_stack(list(factors.values()))
    complete = np.isfinite(table).all(axis=1)
    fitted = complete & in_sample
    later = complete & ~in_sample
    _check_sample(list(factors), table[fitted], loss_days[fitted])
    weights, errors = _maximum_likelihood(table[fitted], loss_days[fitted])
    probabilities = expit(weights[0] + table @ weights[1:])
    if threshold is None:
        threshold = _best_threshold(probabilities[fitted], loss_days[fitted])
    intercept, *coefficients = (Decimal(repr(weight)) for weight in weights.tolist())
    return LogitFit(
        StressModel(
            intercept=intercept,
            coefficients=dict(zip(factors, coefficients, strict=True)),
            threshold=Decimal(repr(threshold)),
            releases_buffer=releases_buffer,
        ),
        float(errors[0]),
        dict(zip(factors, errors[1:].tolist(), strict=True)),
        probabilities,
        score(probabilities[fitted], loss_days[fitted], threshold),
        score(probabilities[later], loss_days[later], threshold),
    )


def score(probabilities: Floats, loss_days: Flags, threshold: float) -> Score:
    """Scores each day's probability against whether it was a loss day. A day at or above `threshold` is flagged."""
    days = len(loss_days)
    losses = int(loss_days.sum())
    if losses in (0, days):
        return Score(days, losses)
    _, false_alarms, caught = _roc(probabilities, loss_days)
    flagged = probabilities >= threshold
    return Score(
        days,
        losses,
        gini=2 * float(np.trapezoid(caught, false_alarms)) - 1,
        roc=(false_alarms, caught),
        caught=float(flagged[loss_days].mean()),
        false_alarms=float(flagged[~loss_days].mean()),
    )


def _roc(probabilities: Floats, loss_days: Flags) -> tuple[Floats, Floats, Floats]:
    """Returns the distinct probabilities, falling, and the ROC curve from (0, 0). Days that tie make one step."""
    levels, steps = np.unique(-probabilities, return_inverse=True)
    others, losses = (np.r_[0, np.bincount(steps, weights=kind).cumsum()] for kind in (~loss_days, loss_days))
    return -levels, others / others[-1], losses / losses[-1]


def _best_threshold(probabilities: Floats, loss_days: Flags) -> float:
    """Returns the threshold at which the share of loss days caught, less that of false alarms, is greatest."""
    levels, false_alarms, caught = _roc(probabilities, loss_days)
    best = int(np.argmax((caught - false_alarms)[1:]))
    # Halfway to the next level, so that no day of the sample hangs on the last digit.
    return float(levels[best : best + 2].mean())


def _check_sample(names: list[str], table: Floats, loss_days: Flags) -> None:
    """Raises ValueError if the sample has too few days of either kind, or a constant or redundant factor."""
    losses = int(loss_days.sum())
    if min(losses, len(table) - losses) < MIN_DAYS_OF_A_KIND:
        raise ValueError(
            f"the sample has {losses} loss days and {len(table) - losses} others with every factor; "
            f"a fit needs at least {MIN_DAYS_OF_A_KIND} of each"
        )
    for column, name in enumerate(names):
        if np.ptp(table[:, column]) == 0:
            raise ValueError(f"factor {name} never changes in the sample; leave it out")
        if np.linalg.matrix_rank(_standardised(table[:, : column + 1]), rtol=1e-7) <= column:
            raise ValueError(f"factor {name} is a combination of {', '.join(names[:column])}; leave one out")


def _standardised(table: Floats) -> Floats:
    scaled: Floats = (table - table.mean(axis=0)) / table.std(axis=0)
    return scaled


def _maximum_likelihood(table: Floats, loss_days: Flags) -> tuple[Floats, Floats]:
    """Returns the intercept and coefficients, and their standard errors, in the factors' own units."""
    # Standardised, because the solver's tolerance is absolute, and factors come in any unit.
    design = np.column_stack([np.ones(len(table)), _standardised(table)])
    with warnings.catch_warnings(), np.errstate(over="ignore", divide="ignore"):
        warnings.simplefilter("error", ConvergenceWarning)
        warnings.simplefilter("error", PerfectSeparationWarning)
        try:
            result = Logit(loss_days.astype(float), design).fit(disp=False)
        except (ConvergenceWarning, PerfectSeparationWarning, np.linalg.LinAlgError):
            raise ValueError(
                "the factors part some loss days from the others perfectly, so the logit has no finite coefficients; "
                "leave out any factor that is derived from the loss, or give more days"
            ) from None
    to_units = np.diag(np.r_[1, 1 / table.std(axis=0)])
    to_units[0, 1:] = -table.mean(axis=0) / table.std(axis=0)
    return to_units @ result.params, np.sqrt(np.diag(to_units @ result.cov_params() @ to_units.T))
