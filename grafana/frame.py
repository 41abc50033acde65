"""What every dashboard has: the book variable, links to the others, and a top row that says whether to trust it."""

from collections.abc import Sequence

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.models import dashboard as model

from grafana.panels import DATASOURCE, NUMBER, Panel, number
from grafana.queries import ACTIVE, figure

_TAG = "crowdix"


def framed(
    name: str, description: str, panels: Sequence[Panel], variables: Sequence[dashboard.QueryVariable] = ()
) -> model.Dashboard:
    """Returns a dashboard of `panels`, below the shared top row, with `variables` after the book variable."""
    others = dashboard.DashboardLink("Crowdix").type(model.DashboardLinkType.DASHBOARDS).tags([_TAG])
    board = (
        dashboard.Dashboard(f"Crowdix: {name}")
        .uid(f"crowdix-{name}")
        .description(description)
        .tags([_TAG])
        .readonly()
        .refresh("5s")
        .time("now-30m", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.include_vars(True).keep_time(True))
        # From `up`, so that a book whose workers are all down can still be chosen.
        .variables([variable("book", 'up{job="crowdix"}'), *variables])
    )
    for panel_id, panel in enumerate([*_freshness(), *panels], start=1):
        board.with_panel(panel.id(panel_id))
    return board.build()


def variable(label: str, series: str) -> dashboard.QueryVariable:
    """Returns a drop-down of the values that `label` has in `series`."""
    return (
        dashboard.QueryVariable(label)
        .label(label.capitalize())
        .datasource(DATASOURCE)
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )


def _freshness() -> list[Panel]:
    """Returns the top row, which shows whether an engine is active and how old its figures are."""
    return [
        number(
            "Engine",
            "Whether an engine is active and keeping up. Without one there are no figures.",
            f"group({ACTIVE}) or vector(0)",
            NUMBER,
            width=8,
            words={0: ("STALE: no active engine", "red"), 1: ("Active", "green")},
        ),
        number(
            "Since the last trade or price",
            "Orange after 30 s and red after 10 minutes: a closed market, or a dead feed.",
            f"time() - {figure('market_seen_timestamp_seconds')}",
            "s",
            width=8,
            colours={30: "orange", 600: "red"},
            absent="No input",
        ).decimals(0),
        number(
            "Figures as of",
            "The time of the last event, by the market's clock.",
            f"1000 * {figure('event_timestamp_seconds')}",
            "dateTimeAsIso",
            width=8,
        ),
    ]
