"""The three kinds of panel: a number, bars and lines.

Stale data must look stale. So a number shows the present value or a red notice, and a gap in the data breaks a line.
"""

from collections.abc import Mapping
from typing import TypeVar

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

DATASOURCE = model.DataSourceRef("prometheus", "crowdix-prometheus")
AMOUNT = "short"  # The book's currency is not known here.
NUMBER = "none"
SHARE = "percentunit"

Panel = stat.Panel | bargauge.Panel | timeseries.Panel
_P = TypeVar("_P", stat.Panel, bargauge.Panel, timeseries.Panel)


def number(
    title: str,
    description: str,
    query: str,
    unit: str,
    *,
    width: int = 4,
    colours: Mapping[float, str] | None = None,
    words: Mapping[int, tuple[str, str]] | None = None,
    absent: str = "No figures",
) -> stat.Panel:
    """Returns a panel that shows the query's present value, or the text `absent` if it has none.

    Each of `colours` applies from its value upward. `words` give a text and a colour to show in place of a value.
    """
    notice = model.ValueMappingResult(absent, "red")
    mappings: list[model.ValueMapping] = [
        model.SpecialValueMap(model.DashboardSpecialValueMapOptions(model.SpecialValueMatch.NULL_AND_NAN, notice))
    ]
    if words:
        mappings.append(model.ValueMap({str(value): model.ValueMappingResult(*word) for value, word in words.items()}))
    return (
        _described(stat.Panel(), title, description, unit, width, height=4)
        .with_target(_query(0, query, title).instant())
        .reduce_options(_latest())
        .graph_mode(style.BigValueGraphMode.NONE)
        .color_mode(style.BigValueColorMode.BACKGROUND if words else style.BigValueColorMode.VALUE)
        .thresholds(_thresholds("text", colours or {}))
        .mappings(mappings)
        .no_value(absent)
    )


def bars(title: str, description: str, query: str, label: str, unit: str, *, width: int = 8) -> bargauge.Panel:
    """Returns a panel with a bar for each value of `label`, in the query's order. A negative one is orange."""
    return (
        _described(bargauge.Panel(), title, description, unit, width, height=9)
        .with_target(_query(0, query, f"{{{{{label}}}}}").instant())
        .reduce_options(_latest())
        .orientation(style.VizOrientation.HORIZONTAL)
        .display_mode(style.BarGaugeDisplayMode.BASIC)
        # Otherwise a lone bar goes without its name.
        .display_name(f"${{__field.labels.{label}}}")
        # Otherwise the scale starts at the smallest value, whose bar is then empty.
        .min(0)
        .thresholds(_thresholds("orange", {0: "blue"}))
        .no_value("No figures")
    )


def lines(title: str, description: str, queries: Mapping[str, str], unit: str, *, width: int = 12) -> timeseries.Panel:
    """Returns a panel of lines over time, with `queries` keyed by their legends.

    The legend shows no last value, since that could be an old one.
    """
    return (
        _described(timeseries.Panel(), title, description, unit, width, height=9)
        .targets([_query(index, query, legend).range() for index, (legend, query) in enumerate(queries.items())])
        .span_nulls(False)
        .axis_soft_min(0)
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(style.LegendDisplayMode.LIST)
            .placement(style.LegendPlacement.BOTTOM)
        )
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI).sort(style.SortOrder.DESCENDING))
    )


def dashed(colour: str) -> list[model.DynamicConfigValue]:
    """Returns an override that draws a line dashed and in one colour, as a threshold."""
    return [
        model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour}),
        model.DynamicConfigValue("custom.lineStyle", {"fill": "dash", "dash": [10, 10]}),
    ]


def _described(panel: _P, title: str, description: str, unit: str, width: int, height: int) -> _P:
    """Sets what every kind of panel has: its texts, unit, data source and size."""
    return panel.title(title).description(description).unit(unit).datasource(DATASOURCE).span(width).height(height)


def _query(index: int, expression: str, legend: str) -> prometheus.Dataquery:
    reference = chr(ord("A") + index)
    return prometheus.Dataquery().ref_id(reference).datasource(DATASOURCE).expr(expression).legend_format(legend)


def _latest() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["last"])


def _thresholds(base: str, colours: Mapping[float, str]) -> dashboard.ThresholdsConfig:
    steps = [model.Threshold(None, base), *(model.Threshold(*step) for step in colours.items())]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)
