"""A replay's report.html."""

import heapq
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec

from riskcore.analysis import BookExplanation
from riskcore.analysis.change import Change
from riskcore.analysis.explanation import MemberExplanation
from riskcore.outputs import Alert
from streams.reports.page import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    INK,
    RED,
    SERIES,
    Chart,
    chart,
    index,
    label,
    money,
    write_page,
)
from streams.reports.summary import Point, Summary

MAX_BARS = 40
MAX_CALLS = 200
MAX_INSTRUMENTS = 200
MAX_DAY_LABELS = 12
PALE_BLUE = "rgba(37,99,168,0.25)"
_SHOWN_APART = ("version", "id", "seq", "time", "kind", "state")


def write_report(path: Path, run: Summary, explanation: BookExplanation, notes: Sequence[str]) -> None:
    """Writes the replay's report as one HTML page. `explanation` is of the book at the end."""
    members = sorted(run.final.margins, key=lambda each: (-each.margin_a, each.member))
    dates = list(dict.fromkeys(str(close.date) for close in run.closes[:1] + run.closes[-1:]))
    write_page(
        path,
        "replay.html",
        run=run,
        period=f", {' to '.join(dates)}" if dates else "",
        notes=notes,
        settings=msgspec.structs.asdict(run.settings),
        members=members,
        explanation=explanation,
        shares={each.member: each for each in explanation.members},
        instruments=explanation.instruments[:MAX_INSTRUMENTS],
        max_bars=MAX_BARS,
        calls=heapq.nlargest(MAX_CALLS, run.calls, key=attrgetter("most")),
        when=run.when,
        detail=_detail,
        charts=charts(run, explanation),
    )


def charts(run: Summary, explanation: BookExplanation) -> dict[str, Chart | None]:
    """Returns the report's charts by name. "change" is None if the explanation has no earlier close to compare with."""
    return {
        "crowdix": _crowdix(run),
        "members": _members(explanation.members[:MAX_BARS]),
        "change": _change(explanation.change) if explanation.change else None,
        "leaders": _leaders(run),
        "calls": _calls(run),
    }


def _detail(alert: Alert) -> str:
    """Returns the text that describes an alert in the report's table."""
    if alert.crowdix is not msgspec.UNSET:
        who = f"; led by {', '.join(alert.top_members)}" if alert.top_members else ""
        what = f"; in {', '.join(alert.top_instruments)}" if alert.top_instruments else ""
        return f"CrowdIx {index(alert.crowdix)}{who}{what}"
    if alert.kind == "price_jump":
        return f"{alert.instrument} from {alert.previous_price} to {alert.price}"
    fields = msgspec.to_builtins(alert).items()
    return ", ".join(f"{name} {value}" for name, value in fields if name not in _SHOWN_APART)


def _day_names(run: Summary) -> list[str]:
    """Returns a label for each day: its date, or "not closed" for events after the last close."""
    unclosed = bool(run.points) and run.points[-1].day == len(run.closes)
    return [str(close.date) for close in run.closes] + ["not closed"] * unclosed


def _day_axis(run: Summary, offset: float = 0.0) -> dict[str, Any]:
    """Returns an x axis with day n at n + `offset`, so that nights and weekends take no room."""
    names = _day_names(run)
    shown = range(0, len(names), -(-len(names) // MAX_DAY_LABELS) or 1)
    return {"tickvals": [day + offset for day in shown], "ticktext": [names[day] for day in shown], "showgrid": False}


def _x_positions(points: Sequence[Point]) -> list[float]:
    """Returns the x of each of one day's points: by its time, or evenly spaced if the trades have no time of day."""
    seconds = [point.time.timestamp() if point.time else 0.0 for point in points]
    span = seconds[-1] - seconds[0]
    shares = [(each - seconds[0]) / span if span else (at + 1) / len(seconds) for at, each in enumerate(seconds)]
    return [points[0].day + 0.02 + 0.94 * share for share in shares]


def _crowdix(run: Summary) -> Chart:
    """Draws CrowdIx within each day and after each close, with its peaks and the two thresholds."""
    days = {day: list(points) for day, points in groupby(run.points, attrgetter("day"))}
    rows: list[tuple[float, str, float | None, float | None]] = []
    for day in range(len(_day_names(run))):
        if points := days.get(day):
            for position, point in zip(_x_positions(points), points, strict=True):
                rows.append((round(position, 5), run.when(point.time), point.crowdix, point.peak))
        for close in run.closes[day : day + 1]:
            rows.append((day + 1, f"{close.date} close", close.crowdix, close.crowdix))
    x, times, values, peaks = zip(*rows, strict=True) if rows else ((), (), (), ())
    hover = "%{text}<br>CrowdIx %{y:.3f}<extra></extra>"
    line = {"x": x, "text": times, "mode": "lines", "hovertemplate": hover}
    shade = {"fill": "tonexty", "fillcolor": PALE_BLUE, "line": {"width": 1, "color": PALE_BLUE}, "hoverinfo": "skip"}
    traces: list[dict[str, Any]] = [
        line | {"name": "within the day", "y": values, "line": {"color": BLUE, "width": 1.5}},
        {"name": "peak", "x": x, "y": peaks, "mode": "lines"} | shade,
        {
            "name": "after the close",
            "x": list(range(1, len(run.closes) + 1)),
            "y": [close.crowdix for close in run.closes],
            "text": [f"{close.date} close" for close in run.closes],
            "mode": "markers",
            "marker": {"color": INK, "size": 7 if len(run.closes) < 60 else 3},
            "hovertemplate": hover,
        },
    ]
    end = len(_day_names(run)) or 1
    for name, level, colour in (
        ("warning", run.settings.crowdix_warning, AMBER),
        ("critical", run.settings.crowdix_critical, RED),
    ):
        style = {"mode": "lines", "line": {"color": colour, "width": 1.2, "dash": "dash"}, "hoverinfo": "skip"}
        traces.append({"name": f"{name} {level:g}", "x": [0, end], "y": [level, level]} | style)
    stripes = [
        {"type": "rect", "x0": day, "x1": day + 1, "yref": "paper", "y0": 0, "y1": 1}
        | {"fillcolor": "#f4f6f9", "line": {"width": 0}, "layer": "below"}
        for day in range(1, end if end <= 60 else 0, 2)
    ]
    axis = _day_axis(run, 0.5) | {"range": [0, end * 1.005]}
    return chart(traces, x=axis, y={"rangemode": "tozero"}, height=380, shapes=stripes, hovermode="closest")


def _members(members: Sequence[MemberExplanation]) -> Chart:
    """Draws each member's Margin(A) as a bar, split into own risk and crowding."""
    names = [label(each.member) for each in members]
    shared = {"x": names, "type": "bar", "hovertemplate": "%{y:,.0f}"}
    traces: list[dict[str, Any]] = [
        shared | {"name": "own risk", "y": [each.own_risk for each in members]},
        shared | {"name": "crowding", "y": [each.crowding for each in members]},
    ]
    axis = {"type": "category", "title": {"text": "member"}, "showgrid": False, "range": [-0.6, len(names) - 0.4]}
    return chart(traces, x=axis, y={}, hovermode="x unified", barmode="relative")


def _change(change: Change) -> Chart:
    """Draws the causes of the change in Margin(A) as a waterfall."""
    trace = {
        "type": "waterfall",
        "x": [f"close of {change.since}", *change.causes, "at the end"],
        "y": [change.margin_a_then, *change.causes.values(), None],
        "measure": ["absolute", *["relative"] * len(change.causes), "total"],
        # Written out: for a cause of 0, plotly's own label is the running total.
        "text": list(map(money, [change.margin_a_then, *change.causes.values(), change.margin_a_then + change.total])),
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "connector": {"line": {"color": GREY, "width": 1}},
    }
    colours = {"increasing": RED, "decreasing": GREEN, "totals": BLUE}
    style = {kind: {"marker": {"color": colour}} for kind, colour in colours.items()}
    return chart([trace | style], x={"type": "category"}, y={}, height=280, showlegend=False)


def _leaders(run: Summary) -> Chart:
    """Draws Margin(A) at each close, for the members whose Margin(A) has been highest."""
    highest: Counter[str] = Counter()
    for close in run.closes:
        highest |= Counter(close.margin_a)
    traces: list[dict[str, Any]] = [
        {
            "name": label(member),
            "y": [close.margin_a.get(member, 0.0) for close in run.closes],
            "text": [str(close.date) for close in run.closes],
            "mode": "lines+markers" if len(run.closes) < 60 else "lines",
            "hovertemplate": "%{text}<br>%{y:,.0f}",
        }
        for member, _ in highest.most_common(len(SERIES))
    ]
    return chart(traces, x=_day_axis(run), y={"rangemode": "tozero"}, height=300)


def _calls(run: Summary) -> Chart:
    """Draws the number of calls opened on each day, split by whether they went overdue."""
    names = _day_names(run)
    counts = Counter((call.day, call.overdue) for call in run.calls)
    traces: list[dict[str, Any]] = [
        {
            "name": name,
            "type": "bar",
            "y": [counts[day, overdue] for day in range(len(names))],
            "hovertext": names,
            "marker": {"color": colour},
            "hovertemplate": "%{hovertext}<br>%{y} calls",
        }
        for name, overdue, colour in (("went overdue", True, RED), ("did not", False, GREY))
    ]
    y = {"title": {"text": "calls opened"}} | ({"dtick": 1} if max(counts.values(), default=0) < 6 else {})
    return chart(traces, x=_day_axis(run), y=y, height=260, barmode="stack")
