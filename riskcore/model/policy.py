"""Refits what is too slow to compute on every event: simulated margins, SPAN's pairs, and the rules that look back.

Each is computed in full at a refit, and fixed as numbers that the kernel applies to an account's live VaR and gross
value until the next. Refits fall at points that the events alone set, so a replay gives the same figures.

A simulated margin revalues options in full, so only convexity gained since the refit is added. A fall earns nothing.
"""

from dataclasses import replace
from statistics import NormalDist

import msgspec
import numpy as np

from riskcore.model import reference, rules, span
from riskcore.model.book import Book, Fit, Floats
from riskcore.model.risk_arrays import RiskArrays
from riskcore.settings import Settings

# A hedged book's VaR is near 0, so a ratio to it would explode with the next trade. The rest is charged on gross value.
MAX_VAR_RATIO = 5.0


def needs_refits(settings: Settings) -> bool:
    return settings.margin_method != "margin_a" or settings.margin_rule in rules.LOOKING_BACK


def fit(book: Book, margins: Floats | None) -> Fit:
    """Expresses a method's margins as the numbers that the kernel applies until the next refit.

        var_ratio  = min(margin / VaR, MAX_VAR_RATIO)
        gross_rate = (margin - var_ratio x VaR) / gross value

    `margins` are the chosen method's, for each account. Without them an account is charged its VaR.
    """
    settings = book.settings
    gross = book.gross
    var = _var(book)
    result = Fit(np.ones_like(var), *np.zeros((3, len(var))))
    if settings.margin_method == "span":
        result = msgspec.structs.replace(result, pairs=span.related_families(book))
    elif margins is not None:
        ratio = _ratio(np.clip(margins, 0, MAX_VAR_RATIO * var), var, otherwise=1.0)
        rate = _ratio((margins - ratio * var).clip(min=0), gross)
        result = Fit(ratio, rate, result.reference_rate, covered=RiskArrays(book).charges()[0])
    if settings.margin_rule not in rules.LOOKING_BACK:
        return result
    figures = reference.margins(replace(book, fit=result), book.account_covariance)
    return msgspec.structs.replace(
        result, reference_rate=_ratio(look_back_margin(book, figures, settings, book.history), gross)
    )


def look_back_margin(book: Book, figures: reference.Margins, settings: Settings, history: Floats) -> Floats:
    """Returns the margin that the rule in `settings` looks back to: today's, at the volatility of `history`.

    Only what follows sigma is scaled. A spread has next to no sigma, so a ratio would make noise of its charges.
    """
    days = rules.measured_days(settings, len(history))
    ages = np.array([book.ages.get(row, days) for row in np.flatnonzero(book.at_risk).tolist()])
    # The zeros from before an instrument existed would read as calm, so its real returns are scaled up to make up.
    weights = np.sqrt(days / ages.clip(1, max(days, 1)))
    then = rules.reference_sigma(settings, history[:, book.at_risk] * weights @ book.positions[book.at_risk])
    parts = figures.parts
    following = np.minimum(parts["own_margin"], MAX_VAR_RATIO * _var(book))
    own = parts["own_margin"] + following * (_ratio(then, book.own_sigma) - 1)
    scaled = parts["scaled_margin_a"] * _ratio(then, figures.accounts["sigma"])
    margin: Floats = np.max([scaled, own, parts["between_months"]], axis=0) + reference.add_ons(parts)
    return margin


def _var(book: Book) -> Floats:
    return NormalDist().inv_cdf(book.settings.var_level) * book.own_sigma


def _ratio(numerator: Floats, denominator: Floats, otherwise: float = 0.0) -> Floats:
    ratio: Floats = np.divide(numerator, denominator, out=np.full_like(numerator, otherwise), where=denominator > 0)
    return ratio
