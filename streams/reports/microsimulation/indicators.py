"""Reports fitted stress indicators: those of the 2016 study beside the paper's, or a clearing house's own."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from riskcore.model.book import Floats
from riskcore.studies.logit import Flags, LogitFit, Score
from riskcore.studies.microsimulation import published
from riskcore.studies.microsimulation.history import Dates
from riskcore.studies.microsimulation.indicators import REGIMES, Indicators
from streams.reports.findings import Findings, FindingsTable, Section, line
from streams.reports.page import BLUE, GREY, INK, RED, SERIES, Chart, chart

_GINI = (
    "Gini is 1 for a model that ranks every loss day above every other day, and 0 for chance. The later days took no "
    "part in the fit. A model reads the same day's factors: it recognises stress, and does not forecast it."
)
_SCORES = {"Sample": "", "Days": ",", "Loss days": ",", "Gini": ".4f", "Caught": ".1%", "False alarms": ".1%"}
_TERMS = {"Term": "", "Coefficient": ".5g", "Standard error": ".3g"}
_ERRORS = "Standard errors take the days as independent. Losses come in runs, so the true errors are larger."


def study_findings(result: Indicators, basis: str, notices: Sequence[str]) -> Findings:
    """Returns the report of the 2016 study, with the paper's Gini values and coefficients beside ours."""
    fits = sorted(result.fits.items(), key=lambda item: item[0][::-1])
    gini = [
        (
            regime,
            number,
            ", ".join(fit.model.coefficients),
            fit.in_sample.gini,
            published.GINI[regime][number],
            fit.later.gini,
            fit.in_sample.loss_days,
            fit.later.loss_days,
        )
        for (number, regime), fit in fits
    ]
    columns = {"Regime": "", "Model": "d", "Factors": "", "Gini": ".4f", "Paper": ".4f", "Gini later": ".4f"}
    terms = []
    for (number, regime), fit in fits:
        ours = {name: rest for name, *rest in _terms(fit)}
        papers = published.COEFFICIENTS.get((number, regime), {})
        terms += [
            (regime, number, name, *ours.get(name, (None, None)), papers.get(name)) for name in {**papers, **ours}
        ]
    losses = [line(name, result.dates, result.losses[name], SERIES[at]) for at, name in enumerate(REGIMES)]
    sections = [
        Section(
            "Gini (Table 1)",
            _GINI,
            FindingsTable("gini.csv", columns | {"Loss days": ",", "Loss days later": ","}, gini),
        ),
        Section(
            "Losses",
            "Per open contract, and averaged over the paths. The dashed line ends the sample.",
            charts={"losses": _over_time(losses, "Loss per contract", result.dates[result.in_sample][-1])},
        ),
        *(
            Section(
                f"ROC curves, {regime}",
                "The nearer the top left corner, the better.",
                charts={regime: _roc({f"Model {number}": fit for (number, of), fit in fits if of == regime})},
            )
            for regime in REGIMES
        ),
        Section(
            "Coefficients (model 5 under take_all is eq. 11)",
            _ERRORS,
            FindingsTable("coefficients.csv", {"Regime": "", "Model": "d"} | _TERMS | {"Paper": ".5g"}, terms),
        ),
    ]
    daily = {"date": result.dates, **{f"loss_{name}": values for name, values in result.losses.items()}}
    daily |= result.factors | {f"probability_{number}_{regime}": fit.probabilities for (number, regime), fit in fits}
    models = {f"model-{number}-{regime}.json": _event(fit) for (number, regime), fit in fits}
    return Findings(
        "Stress indicators (Berlinger, Dömötör, Illés and Váradi 2016)", basis, notices, sections, daily, models
    )


def fit_findings(fit: LogitFit, dates: Dates, loss_days: Flags, in_sample: Flags, source: str) -> Findings:
    """Returns the report of one indicator, fitted on the losses in the file named `source`."""
    threshold = float(fit.model.threshold)
    last = dates[in_sample][-1]
    marks = line("Loss day", dates[loss_days], fit.probabilities[loss_days], RED) | {"mode": "markers"}
    traces = [
        line("Probability", dates, fit.probabilities, BLUE, width=1),
        marks | {"marker": {"color": RED, "size": 5}},
        line("Threshold", dates[[0, -1]], np.full(2, threshold), INK, dash="dot"),
    ]
    scores = [
        (name, score.days, score.loss_days, score.gini, score.caught, score.false_alarms)
        for name, score in _samples(fit).items()
    ]
    sections = [
        Section(
            f"Fit, with a threshold of {threshold:.4g}",
            f"{_GINI} Caught is the share of loss days at or above the threshold, and false alarms that of other days.",
            FindingsTable("gini.csv", _SCORES, scores),
            {"roc": _roc({"Model": fit})},
        ),
        Section("Coefficients", _ERRORS, FindingsTable("coefficients.csv", _TERMS, _terms(fit))),
        Section(
            "The indicator",
            "The dashed line ends the sample.",
            charts={"probability": _over_time(traces, "Probability of a loss day", last)},
        ),
    ]
    notices = []
    if gaps := int(np.isnan(fit.probabilities).sum()):
        notices.append(f"Days left out for a missing factor: {gaps:,}.")
    if fit.later.gini is None:
        notices.append("The model is untested: that takes both loss days and other days after the sample.")
    basis = f"{source}, {dates[0]} to {dates[-1]}, fitted up to {last}."
    daily = {"date": dates, "loss_day": loss_days.astype(int), "probability": fit.probabilities}
    return Findings("Stress indicator", basis, notices, sections, daily, {"model.json": _event(fit)})


def _event(fit: LogitFit) -> bytes:
    """Returns the fitted model as a line of JSON, which is an event that the engine takes."""
    return msgspec.json.Encoder(decimal_format="number").encode(fit.model) + b"\n"


def _samples(fit: LogitFit) -> dict[str, Score]:
    return {"in sample": fit.in_sample, "later": fit.later}


def _terms(fit: LogitFit) -> list[tuple[str, float, float]]:
    """Returns the name, coefficient and standard error of each of the model's terms, with the intercept first."""
    weights = [(name, float(weight), fit.standard_errors[name]) for name, weight in fit.model.coefficients.items()]
    return [("intercept", float(fit.model.intercept), fit.intercept_error), *weights]


def _over_time(traces: Sequence[Mapping[str, object]], title: str, last_fitted: np.datetime64) -> Chart:
    """Draws traces by date, with a dashed line at the last day of the sample."""
    end = {"type": "line", "x0": str(last_fitted), "x1": str(last_fitted), "yref": "paper", "y0": 0, "y1": 1}
    axis = {"title": {"text": title}, "rangemode": "tozero"}
    return chart(traces, x={"type": "date"}, y=axis, shapes=[end | {"line": {"color": GREY, "dash": "dash"}}])


def _roc(fits: Mapping[str, LogitFit]) -> Chart:
    """Draws the fits' ROC curves: in sample on the left, and for the later days on the right."""
    chance: Floats = np.array([0.0, 1.0])
    traces = []
    for axis, sample in (("x", "in sample"), ("x2", "later")):
        curves = [line("Chance", chance, chance, GREY, dash="dot")] + [
            line(name, *roc, colour)
            for (name, fit), colour in zip(fits.items(), SERIES, strict=False)
            if (roc := _samples(fit)[sample].roc)
        ]
        traces += [each | {"xaxis": axis, "legendgroup": each["name"], "showlegend": axis == "x"} for each in curves]
    figure = chart(
        traces,
        x={"title": {"text": "False alarms<br>in sample"}, "domain": [0, 0.42], "tickformat": ".0%"},
        y={"title": {"text": "Loss days caught"}, "tickformat": ".0%"},
        height=460,
    )
    later = {"title": {"text": "False alarms<br>later"}, "domain": [0.58, 1]}
    figure["layout"]["xaxis2"] = figure["layout"]["xaxis"] | later
    return figure
