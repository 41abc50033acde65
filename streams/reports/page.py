"""The page, chart style and number formats that all reports share. Each report's template extends page.html."""

import html
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

BLUE = "#2563a8"
AMBER = "#c98a0b"
RED = "#c8372d"
GREEN = "#2c8a5b"
GREY = "#8a94a3"
INK = "#1b2430"
SERIES = (BLUE, "#e07b24", GREEN, RED, "#7d5bbe", "#1a9fb0", "#c2529a", "#7a6a3a")

Chart = dict[str, Any]
_SCRIPT = "<the script>"
"""The placeholder for Plotly's script in a rendered page. A user's text is escaped, so it cannot be taken for this."""


def label(text: str) -> str:
    """Escapes a user's text for a chart, since Plotly reads some HTML in its labels."""
    return html.escape(text, quote=False)


def chart(
    traces: Sequence[Mapping[str, Any]],
    *,
    x: Mapping[str, Any],
    y: Mapping[str, Any],
    height: int = 340,
    **layout: Any,
) -> Chart:
    """Returns a Plotly figure in the reports' style. `x` and `y` are the layouts of its axes."""
    axis = {"gridcolor": "#e9edf2", "zeroline": False, "automargin": True}
    style = {
        "height": height,
        "margin": {"l": 56, "r": 16, "t": 30, "b": 36},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "colorway": SERIES,
        "showlegend": True,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": axis | dict(x),
        "yaxis": axis | dict(y),
    }
    return {"data": list(traces), "layout": style | layout}


def money(value: float) -> str:
    """Formats an amount, with two decimals only below 1,000. One that rounds to zero is "0", with no sign."""
    text = f"{value:,.0f}" if abs(value) >= 1_000 else f"{value:,.2f}"
    return "0" if float(text.replace(",", "")) == 0 else text


def index(value: float | None) -> str:
    """Formats CrowdIx or another ratio to three decimals."""
    return "undefined" if value is None else f"{value:.3f}"


def percent(part: float, whole: float) -> str:
    return f"{part / whole:z.1%}" if whole else ""


def write_page(path: Path, template: str, **values: object) -> None:
    """Fills in a template, escaping all text, and writes it with plotly inside."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"money": money, "index": index, "percent": percent, "thousands": "{:,}".format}
    # As a string the script would take 20 MB, and as much again for each copy.
    before, _, after = environment.get_template(template).render(plotly=_SCRIPT, **values).partition(_SCRIPT)
    with path.open("wb") as file:
        file.writelines(
            [before.encode(), files("plotly").joinpath("package_data/plotly.min.js").read_bytes(), after.encode()]
        )
