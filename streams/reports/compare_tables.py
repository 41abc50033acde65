"""A comparison's CSV files. An empty cell is a figure that there was too little to estimate, never a 0."""

import math
from collections.abc import Iterator
from dataclasses import astuple, fields
from pathlib import Path

from riskcore.comparison import Comparison
from riskcore.comparison.backtest import MethodBacktest
from riskcore.comparison.closes import Suspect
from riskcore.comparison.netting import Obligations
from riskcore.comparison.procyclicality import SPANS
from riskcore.comparison.residual import PARTS
from riskcore.comparison.same_money import MEASURES
from riskcore.events import HOUSE
from riskcore.model.book import Book
from riskcore.model.waterfall import Cover
from streams.reports.tables import csv_table

Rows = Iterator[tuple[object, ...]]
"""A table: first its header, and then its rows."""

_TOTALS = ("days", "account_days", "mean_collateral", "breaches", "joint_days", "expected_joint_days")
_SHORTFALLS = ("shortfall", "worst_shortfall")


def account_names(book: Book) -> list[str]:
    """Returns a label for each account: its member's name, followed by its own unless it is the house account."""
    return [member if account == HOUSE else f"{member} ({account})" for member, account in book.accounts]


def _totals(test: MethodBacktest | None) -> list[object]:
    return [getattr(test, name) if test else None for name in (*_TOTALS, *_SHORTFALLS)]


def _methods(result: Comparison) -> Rows:
    """Yields a row for each method, with the totals and tests of its backtest."""
    rejections = ("too_many", "too_few", "joint", "clustered")
    tests = ("clustering_p", *(f"accounts_{name}" for name in rejections))
    yield "method", "collateral_at_end", *_TOTALS, *_SHORTFALLS, *tests, "failure"
    for name, test in result.backtests.items():
        margins = result.standing.margins.get(name)
        counts = [test.rejections()[each] if test else None for each in rejections]
        total = None if margins is None else float(margins.sum())
        yield name, total, *_totals(test), test and test.clustering, *counts, failure(result, name)


def failure(result: Comparison, method: str) -> str | None:
    """Returns why a method gave no figure the last time that it failed, or None if it never did."""
    standings = [result.standing, *(day.standing for day in reversed(result.days))]
    return next((standing.failures[method] for standing in standings if method in standing.failures), None)


def _daily(result: Comparison) -> Rows:
    """Yields a row for each method and close, with its collateral and breaches."""
    yield "date", "method", "collateral", "accounts_tested", "breaches", "shortfall"
    for name, test in result.backtests.items():
        counts = test.daily_breaches if test else []
        for at, day in enumerate(result.days):
            margins = day.standing.margins.get(name)
            outcome = (0, None, None)
            total = None if margins is None else float(margins.sum())
            if test and (tested := int(test.tested[at].sum())):
                yield day.date, name, total, tested, counts[at], float(test.shortfalls[at].sum())
            else:
                yield day.date, name, total, *outcome


def _margins(result: Comparison) -> Rows:
    """Yields a row for each close and account with positions: its next profit, and its margin by every method."""
    yield "date", "member", "account", "next_profit", *result.backtests
    for day in result.days:
        margins = [day.standing.margins.get(name) for name in result.backtests]
        for at in day.gross.nonzero()[0]:
            values = (None if each is None else float(each[at]) for each in (day.profits, *margins))
            yield day.date, *result.book.accounts[at], *values


def _backtests(result: Comparison) -> Rows:
    """Yields a row for each method and account, with its tests of the frequency and clustering of breaches."""
    kupiec = ("days", "breaches", "expected", "likelihood_ratio", "p")
    yield "method", "member", "account", *kupiec, *(f"joint_{name}" for name in kupiec), "clustering_p", "shortfall"
    for name, test in result.backtests.items():
        for at, each in test.accounts.items() if test else ():
            joint = each.joint or [None] * len(kupiec)
            yield name, *result.book.accounts[at], *each.frequency, *joint, each.clustering, each.shortfall


def _exposure(result: Comparison) -> Rows:
    """Yields a row for each close and simulated quantile of aggregate exposure."""
    yield "date", "crowdix", "mean_exposure", "std_exposure", "margin_a", "coverage", "exposure", "alpha"
    for day in result.days:
        model = day.standing.figures.crowding
        simulated = day.standing.exposure
        for quantile in simulated.quantiles if simulated else ():
            yield day.date, model.crowdix, model.mean_exposure, model.std_exposure, model.margin_a, *quantile


def _residual(result: Comparison) -> Rows:
    """Yields each account's residual risk at the end, after each stage, as a probability and in money."""
    yield "after", "member", "account", "resources", "measure", *PARTS, "total", "total_under_copula"
    others = {} if isinstance(result.under_copula, str) else result.under_copula
    for stage, residual in {} if isinstance(result.residuals, str) else result.residuals.items():
        for at in result.book.gross.nonzero()[0]:
            for measure in ("probability", "money"):
                parts = getattr(residual, measure)[:, at]
                copula = float(getattr(others[stage], measure)[:, at].sum()) if others else None
                yield (
                    stage,
                    *result.book.accounts[at],
                    float(residual.resources[at]),
                    measure,
                    *parts.tolist(),
                    float(parts.sum()),
                    copula,
                )


def _waterfall(result: Comparison) -> Rows:
    """Yields how the worst stress losses of the groups that default would fall on each layer of the waterfall."""
    yield "collateral", "cover", *(each.name for each in fields(Cover))
    for name, covers in result.covers.items():
        for defaults, found in enumerate(covers, 1):
            stress, members, *layers, share = astuple(found)
            used = share if math.isfinite(share) else None
            yield name, defaults, stress if members else None, "; ".join(members), *layers, used


def _netting(result: Comparison) -> Rows:
    yield "obligation", *Obligations._fields
    yield "cash", *result.netting.cash
    yield "deliveries", *result.netting.deliveries


def _rules(result: Comparison) -> Rows:
    """Yields how procyclical each margin rule is, as a share of gross value and in money, with its backtest."""
    yield "rule", "measure", "peak_to_trough", *(f"largest_rise_{span}" for span in SPANS), *_TOTALS, *_SHORTFALLS
    for name, rule in result.rules.items():
        for measure, moves in (("share_of_gross", rule.of_rates), ("money", rule.of_totals)):
            yield name, measure, moves.peak_to_trough, *moves.rises.values(), *_totals(rule.backtest)


def _same_money(result: Comparison) -> Rows:
    """Yields a row for each method, with its measures when all methods are scaled to the same total collateral."""
    yield (
        "method",
        "mean_collateral",
        *(f"{name}{part}" for name in MEASURES for part in ("", "_difference", "_low", "_high")),
    )
    for name, each in result.same_money.methods.items() if result.same_money else ():
        yield (
            name,
            each.mean_collateral,
            *(cell for measure in MEASURES for cell in (each.measures[measure], *each.differences[measure])),
        )


def _paid(result: Comparison) -> Rows:
    """Yields each account's mean margin under each method, when all are scaled to the same total collateral."""
    methods = result.same_money.methods if result.same_money else {}
    yield "member", "account", *methods
    for at, account in enumerate(result.book.accounts if methods else ()):
        yield *account, *(float(each.paid[at]) for each in methods.values())


def _comargin(result: Comparison) -> Rows:
    """Yields each account's CoMargin at the end, with its interval."""
    yield "member", "account", "comargin", "low", "high"
    if bounds := result.comargin_bounds:
        for at in result.book.gross.nonzero()[0]:
            yield (
                *result.book.accounts[at],
                *(float(each[at]) for each in (result.standing.margins["comargin"], *bounds)),
            )


def _residual_days(result: Comparison) -> Rows:
    """Yields the whole book's residual risk at each close, after each stage."""
    yield "date", "after", *PARTS, "total", "accounts_left_open", "their_total"
    for day in result.days:
        for stage, residual in {} if isinstance(day.residuals, str) else day.residuals.items():
            totals = residual.money.sum(axis=0)
            left = totals[totals > 0]
            yield (
                day.date,
                stage,
                *residual.money.sum(axis=1).tolist(),
                float(totals.sum()),
                len(left),
                float(left.sum()),
            )


def _suspects(result: Comparison) -> Rows:
    yield Suspect._fields
    yield from result.suspects


TABLES = {
    "same-money.csv": _same_money,
    "same-money-members.csv": _paid,
    "methods.csv": _methods,
    "collateral.csv": _daily,
    "margins.csv": _margins,
    "backtests.csv": _backtests,
    "exposure.csv": _exposure,
    "residual.csv": _residual,
    "residual-days.csv": _residual_days,
    "comargin.csv": _comargin,
    "suspects.csv": _suspects,
    "waterfall.csv": _waterfall,
    "netting.csv": _netting,
    "rules.csv": _rules,
}


def write_tables(folder: Path, result: Comparison) -> None:
    for name, table in TABLES.items():
        rows = table(result)
        with csv_table(folder / name, map(str, next(rows))) as write:
            for row in rows:
                write(*row)
