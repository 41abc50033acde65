"""The charts of a comparison."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from riskcore.comparison import Comparison, MethodMargins
from riskcore.comparison.residual import PARTS, Residual
from streams.reports.compare_tables import account_names
from streams.reports.page import BLUE, GREY, INK, RED, SERIES, Chart, chart, index, label

MAX_BARS = 25
_FEW_DAYS = 30


def _days(result: Comparison) -> tuple[list[str], dict[str, Any]]:
    """Returns the dates of the closes, and an x axis for them."""
    dates = [str(day.date) for day in result.days]
    return dates, {"type": "category" if len(dates) < _FEW_DAYS else "date", "showgrid": False}


def collateral(result: Comparison, titles: Mapping[str, str]) -> Chart:
    """Draws each method's total collateral at each close."""
    dates, axis = _days(result)
    traces = [
        {
            "name": title,
            "x": dates,
            "y": [
                float(margins.sum()) if (margins := day.standing.margins.get(name)) is not None else None
                for day in result.days
            ],
            "mode": "lines+markers" if len(dates) < _FEW_DAYS else "lines",
            "line": {"color": colour, "width": 2.5 if colour == INK else 1.3},
            "hovertemplate": "%{y:,.0f}",
        }
        for (name, title), colour in zip(titles.items(), (INK, *SERIES), strict=False)
    ]
    return chart(traces, x=axis, y={"rangemode": "tozero"}, hovermode="x unified")


def breaches(result: Comparison, titles: Mapping[str, str]) -> Chart:
    """Draws a heat map of how many accounts breached their margin, by method and close."""
    dates, _ = _days(result)
    tests = {title: test for name, title in titles.items() if (test := result.backtests[name])}
    counts = [np.where(test.tested.any(axis=1), test.daily_breaches, -1).tolist() for test in tests.values()]
    trace = {
        "type": "heatmap",
        "x": dates,
        "y": list(tests),
        "z": [[count if count >= 0 else None for count in row] for row in counts],
        "zmin": 0,
        "zmax": max(2, *map(max, counts)),
        "colorscale": [[0, "#eef1f5"], [0.001, "#fbe3b4"], [0.4, "#e07b24"], [1, "#8c1c14"]],
        "colorbar": {"thickness": 10, "outlinewidth": 0},
        "ygap": 3,
        "hoverongaps": False,
        "hovertemplate": "%{y}<br>set on %{x}: %{z} breached<extra></extra>",
    }
    if len(dates) < _FEW_DAYS:
        trace |= {"texttemplate": "%{z}", "xgap": 3}
    x = {"type": "category", "showgrid": False, "nticks": 8}
    y = {"autorange": "reversed", "showgrid": False}
    return chart([trace], x=x, y=y, height=80 + 26 * len(tests), showlegend=False)


def allocation(result: Comparison, now: MethodMargins, crowd: Collection[str]) -> Chart | None:
    """Draws each account's Margin(A) against its VaR margin, at the same total, as in Menkveld's figure 6."""
    usual = now.margins.get("var")
    crowded = now.margins.get("margin_a")
    if usual is None or crowded is None or not crowded.any():
        return None
    scaled = crowded * usual.sum() / crowded.sum()
    held = usual.nonzero()[0]
    names = account_names(result.book)
    top = 1.08 * float(max(usual.max(), scaled.max()))
    named = set(np.argsort(-np.abs(scaled - usual))[:3].tolist())
    points = {
        "x": usual[held].tolist(),
        "y": scaled[held].tolist(),
        "hovertext": [label(names[at]) for at in held],
        "text": [label(names[at]) if at in named else "" for at in held],
        "textposition": ["top left" if scaled[at] > usual[at] else "bottom right" for at in held],
        "mode": "markers+text",
        "cliponaxis": False,
        "marker": {
            "size": 8,
            "opacity": 0.8,
            "color": [RED if result.book.accounts[at][0] in crowd else BLUE for at in held],
        },
        "hovertemplate": "%{hovertext}<br>VaR %{x:,.0f}<br>Margin(A) %{y:,.0f}<extra></extra>",
    }
    diagonal = {"x": [0, top], "y": [0, top], "mode": "lines", "line": {"color": GREY, "width": 1}, "hoverinfo": "skip"}
    x, y = ({"title": {"text": text}, "range": [0, top]} for text in ("VaR margin", "Margin(A), at the same total"))
    return chart([diagonal, points], x=x, y=y, height=400, showlegend=False)


def exposure(standings: Mapping[str, MethodMargins]) -> Chart | None:
    """Draws the distribution of aggregate exposure for each standing, as in Menkveld's figure 5.

    All are rescaled to the first one's E(A), so that only the shapes differ.
    """
    first = next(iter(standings.values()))
    if not (first.exposure and (mean := first.figures.crowding.mean_exposure)):
        return None
    traces: list[dict[str, Any]] = []
    for name, standing in standings.items():
        if (simulated := standing.exposure) and standing.figures.crowding.mean_exposure:
            scale = mean / standing.figures.crowding.mean_exposure
            traces.append(
                {
                    "name": f"{name}, CrowdIx {index(standing.figures.crowding.crowdix)}",
                    "x": ((simulated.edges[1:] + simulated.edges[:-1]) / 2 * scale).tolist(),
                    "y": (simulated.density / scale).tolist(),
                    "mode": "lines",
                    "fill": "tozeroy" if standing is first else "none",
                    "line": {"width": 1.5},
                    "hoverinfo": "skip",
                }
            )
    marks = {"E(A)": mean, "Margin(A)": first.figures.crowding.margin_a}
    shapes = [
        {"type": "line", "x0": at, "x1": at, "yref": "paper", "y0": 0, "y1": 0.94}
        | {"line": {"color": INK, "width": 1, "dash": "dash"}}
        for at in marks.values()
    ]
    notes = [{"x": at, "yref": "paper", "y": 1, "text": name, "showarrow": False} for name, at in marks.items()]
    x = {"title": {"text": "aggregate exposure"}, "rangemode": "tozero"}
    y = {"visible": False, "rangemode": "tozero"}
    return chart(traces, x=x, y=y, shapes=shapes, annotations=notes)


def residual(result: Comparison, left: Residual) -> Chart:
    """Draws the parts of the residual risk, for the accounts that have the most of it."""
    held = result.book.gross.nonzero()[0]
    totals = left.money.sum(axis=0)
    shown = held[np.argsort(-totals[held], kind="stable")[:MAX_BARS]]
    names = account_names(result.book)
    shared = {"x": [label(names[at]) for at in shown], "hovertemplate": "%{y:,.0f}"}
    traces: list[dict[str, Any]] = [
        shared | {"name": part, "type": "bar", "y": values[shown].tolist(), "marker": {"color": colour}}
        for part, values, colour in zip(PARTS, left.money, ("#c3cad4", *SERIES), strict=False)
    ]
    traces.append(shared | {"name": "total", "y": totals[shown].tolist(), "mode": "markers", "marker": {"color": INK}})
    x = {"type": "category", "showgrid": False, "title": {"text": "member"}}
    return chart(traces, x=x, y={"zeroline": True}, barmode="relative", hovermode="x unified")


def residual_days(result: Comparison, stage: str) -> Chart | None:
    """Draws the parts of the residual risk after `stage` at each close. Returns None for fewer than two closes."""
    dates, axis = _days(result)
    days = [None if isinstance(day.residuals, str) else day.residuals.get(stage) for day in result.days]
    if sum(map(bool, days)) < 2:
        return None
    traces = [
        {"name": part, "type": "bar", "x": dates, "y": [each and float(each.money[at].sum()) for each in days]}
        | {"marker": {"color": colour}, "hovertemplate": "%{y:,.0f}"}
        for (at, part), colour in zip(enumerate(PARTS), ("#c3cad4", *SERIES), strict=False)
    ]
    return chart(traces, x=axis, y={"zeroline": True}, barmode="relative", hovermode="x unified", height=280)


def rules(result: Comparison, titles: Mapping[str, str]) -> Chart:
    """Draws each margin rule's requirement as a share of gross value, at each close."""
    dates, axis = _days(result)
    traces = [
        {
            "name": titles.get(name, name),
            "x": dates,
            "y": [None if np.isnan(rate) else rate for rate in rule.rates.tolist()],
            "mode": "lines",
            "line": {"color": colour, "width": 2.5 if colour == INK else 1.3},
            "hovertemplate": "%{y:.1%}",
        }
        for (name, rule), colour in zip(result.rules.items(), (INK, *SERIES), strict=False)
    ]
    y = {"rangemode": "tozero", "tickformat": ".0%", "title": {"text": "requirement over gross value"}}
    return chart(traces, x=axis, y=y, hovermode="x unified")
