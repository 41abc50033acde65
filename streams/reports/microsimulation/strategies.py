"""Reports the 2017 study of margin strategies, beside the paper's Tables 2 to 4."""

from collections.abc import Callable, Sequence
from itertools import combinations, permutations

import numpy as np

from riskcore.model.book import Floats
from riskcore.settings import Settings
from riskcore.studies.microsimulation import published
from riskcore.studies.microsimulation.dominance import dominance, exceedance, expected_excess
from riskcore.studies.microsimulation.strategies import StrategyComparison
from streams.reports.findings import Findings, FindingsTable, Section, line
from streams.reports.page import AMBER, BLUE, GREEN, GREY, INK, RED, Chart, chart

_COLOURS = (INK, BLUE, RED, GREEN, AMBER)
_ORDERS = {1: "first order", 2: "second order", None: "no"}


def strategy_findings(result: StrategyComparison, basis: str, notices: Sequence[str]) -> Findings:
    margins = {name: each.margins for name, each in result.strategies.items()}
    losses = {name: each.losses for name, each in result.strategies.items()}
    sections = [
        Section(
            "Strategies",
            "Each has smooth transition's average margin, but for immediate_transition, which keeps the paper's 25% "
            "buffer; immediate_levelled is that rule at the common average. Amounts are per open contract, and "
            "averaged over the paths. Crises are shaded.",
            FindingsTable(
                "strategies.csv",
                {"Strategy": "", "Setting": "", "Value": ".4f", "Average margin": ".2f", "Calls unpaid": ".1%"},
                [
                    (name, *_free_number(each.settings), float(each.margins.mean()), each.unpaid)
                    for name, each in result.strategies.items()
                ],
            ),
            {"margins": _over_time(result, margins, "Margin per contract")},
        ),
        Section(
            "Correlation of margins (Table 2)",
            "A strategy that moves with no_smoothing is sensitive to risk.",
            FindingsTable(
                "correlations.csv",
                {"Strategy": "", "With": "", "Correlation": ".2f", "Paper": ".2f"},
                [(*two, result.correlation(*two), published.CORRELATIONS.get(two)) for two in combinations(margins, 2)],
            ),
        ),
        Section(
            "Losses and margins (Table 3)",
            "Over the days. Amounts scale with the index's level, so compare the order of the strategies with the "
            "paper's, and not the amounts.",
            _summary(result),
            {"losses": _over_time(result, losses, "Loss per contract")},
        ),
        Section(
            "Cost of each crisis (Table 4)",
            "The sum of its days' losses.",
            FindingsTable(
                "crises.csv",
                {"Crisis": "", "From": "", "To": "", "Strategy": "", "Cost": ".1f", "Paper": ".1f"},
                [
                    (*crisis, name, result.cost(name, crisis), published.CRISIS_COSTS.get(crisis, {}).get(name))
                    for crisis in result.crises
                    for name in losses
                ],
            ),
        ),
        Section(
            "Stochastic dominance",
            "Lower is better. A strategy dominates at first order if its F is nowhere above the other's, and at "
            "second order if its T is not. The test is exact, so one day can break it. Pairs that are not listed "
            "have no dominance, here or in the paper.",
            _dominance(losses),
            {
                "first-order": _distribution(losses, exceedance, "F(x): share of days with a loss above x", "hv"),
                "second-order": _distribution(losses, expected_excess, "T(x): average loss above x", "linear"),
            },
        ),
    ]
    daily = {"date": result.dates, **{f"margin_{name}": values for name, values in margins.items()}}
    daily |= {f"loss_{name}": values for name, values in losses.items()}
    return Findings("Margin strategies (Berlinger, Dömötör and Illés 2017)", basis, notices, sections, daily)


def _free_number(settings: Settings) -> tuple[str, float]:
    """Returns the name and value of the one setting that sets a strategy's level of margin."""
    names = {"full_smoothing": "flat_margin_rate", "no_smoothing": "constant_buffer"}
    name = names.get(settings.margin_rule, "margin_buffer")
    return name, getattr(settings, name)


def _summary(result: StrategyComparison) -> FindingsTable:
    """Returns the paper's Table 3: the average and the high quantiles of each strategy's losses and margins."""
    rows = []
    unpublished = (None, None, None)
    for column, statistic in enumerate(("average", "99%", "99.9%")):
        for name, strategy in result.strategies.items():
            loss, margin = (float(figures[column]) for figures in strategy.summary())
            paper = [table.get(name, unpublished)[column] for table in (published.LOSSES, published.MARGINS)]
            rows.append((statistic, name, loss, paper[0], margin, paper[1]))
    numbers = {"Loss": ".3f", "Paper loss": ".2f", "Margin": ".2f", "Paper margin": ".2f"}
    return FindingsTable("losses.csv", {"Statistic": "", "Strategy": ""} | numbers, rows)


def _dominance(losses: dict[str, Floats]) -> FindingsTable:
    """Returns the pairs of strategies in which one dominates the other, here or in the paper."""
    rows = []
    for one, other in permutations(losses, 2):
        ours = dominance(losses[one], losses[other])
        theirs = published.DOMINANCE.get((one, other))
        if ours or theirs:
            is_published = one in published.LOSSES and other in published.LOSSES
            rows.append((one, other, _ORDERS[ours], _ORDERS[theirs] if is_published else None))
    return FindingsTable("dominance.csv", {"Strategy": "", "Against": "", "Dominates": "", "Paper": ""}, rows)


def _over_time(result: StrategyComparison, series: dict[str, Floats], title: str) -> Chart:
    """Draws each strategy's series by date, with the crises shaded."""
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": GREY, "opacity": 0.2, "line": {"width": 0}}
    return chart(
        [line(name, result.dates, series[name], colour) for name, colour in zip(series, _COLOURS, strict=True)],
        x={"type": "date"},
        y={"title": {"text": title}, "rangemode": "tozero"},
        shapes=[shade | {"x0": str(crisis.first), "x1": str(crisis.last)} for crisis in result.crises],
    )


def _distribution(
    losses: dict[str, Floats], function: Callable[[Floats, Floats], Floats], title: str, shape: str
) -> Chart:
    """Draws `function(losses, x)` against x for each strategy. `shape` is Plotly's shape of line."""
    traces = []
    for (name, values), colour in zip(losses.items(), _COLOURS, strict=True):
        levels = np.unique(np.r_[0, values])
        traces.append(line(name, levels, function(values, levels), colour, shape=shape))
    return chart(traces, x={"title": {"text": "x: a day's loss per contract"}}, y={"title": {"text": title}})
