"""A comparison's report.html, and its summary for the terminal."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import numpy as np

from riskcore.analysis.explanation import in_the_crowd
from riskcore.comparison import DEFAULT, REQUIREMENT, Comparison, MethodMargins
from riskcore.comparison.hypotheses import SIGNIFICANCE
from riskcore.comparison.recorder import POSTED
from riskcore.comparison.residual import WITH_FUND
from riskcore.comparison.same_money import MIN_DAYS
from streams.inputs.files.schema.columns import list_first
from streams.reports import compare_charts as charts
from streams.reports.compare_tables import account_names, failure
from streams.reports.page import money, write_page
from streams.reports.verdict import verdict

A_YEAR = 250
MAX_BREACHES = 50
TITLES = {
    REQUIREMENT: "The book's requirement",
    DEFAULT: "Default requirement",
    "margin_a": "Margin(A), unscaled",
    "var": "VaR",
    "expected_shortfall": "Expected shortfall",
    "span": "SPAN",
    "comargin": "CoMargin",
    "budget_neutral_var": "CoMargin at VaR's total",
    "budget_neutral_a": "CoMargin at Margin(A)'s total",
    POSTED: "Collateral as posted",
    WITH_FUND: "Requirement and default fund",
    "off": "No rule",
    "full_smoothing": "Full smoothing",
    "no_smoothing": "No smoothing",
    "immediate_transition": "Immediate transition",
    "smooth_transition": "Smooth transition",
    "emir_buffer": "EMIR buffer",
    "emir_stressed_weight": "EMIR stressed weight",
    "emir_volatility_floor": "EMIR volatility floor",
}


def _method_titles(result: Comparison) -> dict[str, str]:
    """Returns the title of each method to show. The default requirement is left out where it equals the book's."""
    titles = {name: TITLES.get(name, name) for name in result.backtests}
    standings = [result.standing, *(day.standing for day in result.days)]
    if all(np.array_equal(each.margins[REQUIREMENT], each.margins[DEFAULT]) for each in standings):
        titles[REQUIREMENT] = "Requirement (the default)"
        del titles[DEFAULT]
    return titles


def _scaled_titles(result: Comparison) -> dict[str, str]:
    """Returns the methods' titles for where all are scaled to one total, so that Margin(A) is not "unscaled"."""
    return _method_titles(result) | {"margin_a": "Margin(A)"}


def summary(result: Comparison) -> str:
    """Returns the text for the terminal: the verdict, and a table of each method's backtest."""
    lines = [
        *verdict(result.same_money, _scaled_titles(result)),
        "",
        f"{'As they stand':30}{'Mean collateral':>18}{'Breaches':>10}{'Rate':>8}{'Joint days':>12}{'Shortfall':>16}",
    ]
    for name, title in _method_titles(result).items():
        if test := result.backtests[name]:
            figures = f"{test.breaches:>10,}{test.breaches / test.account_days:>8.2%}{test.joint_days:>12,}"
            part = "  (not at every close)" if failure(result, name) else ""
            lines.append(f"{title:30}{money(test.mean_collateral):>18}{figures}{money(test.shortfall):>16}{part}")
        else:
            lines.append(f"{title:30}{failure(result, name) or 'no close could be held against a later one'}")
    return "\n".join(lines)


def write_report(path: Path, result: Comparison, source: str, warnings: Sequence[str], notes: Sequence[str]) -> None:
    """Writes the comparison's report as one HTML page."""
    methods = _method_titles(result)
    own = result.backtests[REQUIREMENT]
    dates = list(dict.fromkeys(str(day.date) for day in result.days[:1] + result.days[-1:]))
    residuals = {} if isinstance(result.residuals, str) else result.residuals
    shown = "var" if "var" in residuals else REQUIREMENT
    crowd = in_the_crowd(result.book)
    judged = [day for day in result.days if day.profits is not None]
    write_page(
        path,
        "compare.html",
        result=result,
        period=f", {' to '.join(dates)}" if dates else "",
        source=source,
        verdict=list(verdict(result.same_money, _scaled_titles(result))),
        same=result.same_money,
        scaled={
            name: title
            for name in (result.same_money.methods if result.same_money else ())
            if (title := _scaled_titles(result).get(name))
        },
        crowd=crowd,
        min_days=MIN_DAYS,
        warnings=[*warnings, *_caveats(result)],
        notes=notes,
        settings=result.book.settings,
        all_settings=msgspec.structs.asdict(result.book.settings),
        significance=SIGNIFICANCE,
        titles=TITLES | methods,
        methods=methods,
        failures={name: failure(result, name) for name in methods},
        names=account_names(result.book),
        own=own,
        breaches=_largest_breaches(result),
        unmoved=(sum(day.unmoved for day in judged), sum(day.gross.sum() for day in judged)),
        residuals=residuals,
        shown=shown,
        at_risk=result.book.gross > 0,
        covers={name: each for name, each in result.covers.items() if name in methods or name == POSTED},
        stress_days=sum(day.in_stress for day in result.days),
        charts={
            "collateral": charts.collateral(result, methods),
            "breaches": own and charts.breaches(result, methods),
            "allocation": charts.allocation(result, result.standing, crowd),
            "exposure": charts.exposure(_benchmarks(result)),
            "residual": residuals and charts.residual(result, residuals[shown]),
            "residual_days": charts.residual_days(result, shown),
            "rules": charts.rules(result, TITLES),
        },
    )


def _caveats(result: Comparison) -> Iterator[str]:
    """Yields the warnings about how far the backtest can be trusted."""
    settings = result.book.settings
    own = result.backtests[REQUIREMENT]
    if not own:
        yield "Nothing could be backtested: that takes a close with positions, and a later one at which prices moved."
    elif own.days < A_YEAR:
        yield f"Days in the backtest: {own.days}. With fewer than {A_YEAR}, passing a test says little."
    if result.suspects:
        named = list_first([f"{each.instrument} on {each.date}" for each in result.suspects])
        yield f"These falls are taken for corporate actions, and do not count as losses: {named}. See suspects.csv."
    if settings.horizon_days != 1:
        yield f"Margins are set for {settings.horizon_days:g} days, but are held against one day's moves."
    if any(day.var_level != settings.var_level for day in result.days):
        yield f"The VaR level changed during the history. The tests take the last one, {settings.var_level:g}."


def _benchmarks(result: Comparison) -> dict[str, MethodMargins]:
    """Returns the book's standing at the end, and at its most and least crowded close, by label."""
    days = [day for day in result.days if day.standing.figures.crowding.crowdix]
    days.sort(key=lambda day: day.standing.figures.crowding.crowdix or 0.0)
    others = {str(day.date): day.standing for day in days[-1:] + days[:1] if day.standing is not result.standing}
    return {"at the end": result.standing} | others


def _largest_breaches(result: Comparison) -> list[tuple[object, ...]]:
    """Returns the largest breaches of the book's requirement, as (date, account index, requirement, shortfall)."""
    if not (own := result.backtests[REQUIREMENT]):
        return []
    found = sorted(zip(*own.shortfalls.nonzero(), strict=True), key=lambda at: -own.shortfalls[at])[:MAX_BREACHES]
    return [
        (result.days[day].date, at, result.days[day].standing.margins[REQUIREMENT][at], own.shortfalls[day, at])
        for day, at in found
    ]
