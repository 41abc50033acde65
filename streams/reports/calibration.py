"""Turns a calibration into findings, which include its settings.toml."""

import json
from collections.abc import Iterator, Mapping, Sequence

import msgspec
import numpy as np

from riskcore.calibration import Calibration
from riskcore.calibration.calibrator import CRITICAL_SHARE, WARNING_SHARE
from riskcore.calibration.noise import CallRules
from riskcore.calibration.scale import MAX_SCALE, MIN_DAYS, Trial
from riskcore.comparison.closes import SUSPECT_SIGMAS, Suspect
from riskcore.settings import Settings
from streams.reports.findings import Findings, FindingsTable, Section, line
from streams.reports.page import AMBER, BLUE, GREY, RED, Chart, chart

OUTPUTS = ("coverage.csv", "crowdix.csv", "noise.csv", "suspects.csv", "daily.csv", "settings.toml", "report.html")
A_YEAR = 250


def calibration_findings(result: Calibration, given: Mapping[str, object], notices: Sequence[str]) -> Findings:
    """Returns the report of a calibration.

    `given` are the settings that the user gave. The chosen ones hold only together with those, so settings.toml has
    both.
    """
    fitted = result.dates[: result.fitted]
    span = f", those of {fitted[0]} to {fitted[-1]}" if fitted else ""
    later = f" Another {more:,} only test the choice." if (more := len(result.dates) - result.fitted) else ""
    basis = f"The positions of {result.fitted:,} closes{span}, each held against the next close's prices.{later}"
    sections = [
        _coverage(result),
        _crowdix(result),
        _noise(result),
        suspects_section(result.suspects, result.goal.suspect_fall),
    ]
    verdict = list(_verdict(result))
    files = {"settings.toml": _toml(result, given, [basis, *verdict]).encode()}
    return Findings("Calibration", basis, [*notices, *_caveats(result)], sections, _daily(result), files, verdict)


def _trials(result: Calibration) -> dict[str, Trial]:
    """Returns the out-of-sample tests that the history was long enough for, by title."""
    return {name: trial for name, trial in (("Walking forward", result.walked), ("Held out", result.held_out)) if trial}


def _verdict(result: Calibration) -> Iterator[str]:
    """Yields the sentences that say which scale was chosen, and whether it met the target out of sample."""
    target = f"{100 * result.goal.coverage:g}%"
    scale = result.scale
    if not result.dates:
        yield (
            "No close can be tested: no position was still open at one close and had a new price by the next. "
            "Check the prices and --settlement-days. margin_scale is left as it is."
        )
    elif scale is None:
        needed = f"{MIN_DAYS} days and {round(1 / (1 - result.goal.coverage)):,} account-days"
        yield (
            f"The history is too short to choose a scale for {target}: that takes {needed}. "
            "margin_scale is left as it is."
        )
    elif scale.value >= MAX_SCALE:
        yield f"No scale gives {target}: too many losses fall on accounts that have next to no Margin(A)."
    else:
        yield (
            f"margin_scale = {scale.value:g} covers {target} of these account-days. "
            f"Its interval is {scale.low:g} to {scale.high:g}."
        )
    if scale and not scale.value:
        yield "Each account's own VaR covers that much alone. At 0, nobody pays for crowding, so you may want more."
    for name, trial in _trials(result).items():
        rate, low, high = trial.rate
        allowed = 1 - result.goal.coverage
        share = trial.collateral.sum() / result.at_present(trial).collateral.sum()
        found = f"{name}, it covered {1 - rate:.2%} ({1 - high:.2%} to {1 - low:.2%}) on {len(trial.tested):,} days"
        price = f"for {share:.0%} of the collateral that {result.settings.margin_scale:g} takes."
        if low > allowed:
            yield f"{found}, {price} That misses the target by more than chance."
        elif high < allowed and len(trial.tested) >= 2 * MIN_DAYS:
            yield f"{found}, {price} That is more than the target asks."
        elif high > 2 * allowed or len(trial.tested) < 2 * MIN_DAYS:
            yield f"{found}, {price} The history is too short to tell whether the target is met."
        else:
            yield f"{found}, {price} That agrees with the target."
    if scale and not _trials(result):
        yield "No day is left to test it on, so the history is too short to tell whether the target is met."


def _caveats(result: Calibration) -> Iterator[str]:
    """Yields the warnings about how far the chosen scale can be trusted."""
    settings = result.settings
    other = result.scale_with_suspects
    if result.scale and result.fitted < A_YEAR:
        yield "This is under a year of history. No interval allows for a kind of day that it lacks, such as a crash."
    if result.scale and other not in (None, result.scale.value):
        yield f"Suspected corporate actions are left out. If they were real falls, the scale would be {other:g}."
    if settings.horizon_days != 1:
        yield (
            f"Margins are set for {settings.horizon_days:g} days, so each day's loss counts times the root of that. "
            "That is too little if prices trend."
        )
    if settings.margin_rule != "off":
        yield f"The scale is for the requirement before the rule {settings.margin_rule}, whose buffer comes on top."


def _coverage(result: Calibration) -> Section:
    """Returns the section on breaches out of sample, at the chosen scale and at the present one."""
    columns = {"Days": "", "Scale": "", "Count": ",", "Account-days": ",", "Breaches": ","}
    columns |= {"Rate": ".2%", "Low": ".2%", "High": ".2%", "Mean collateral": ",.0f"}
    rows = [
        (
            name,
            scale,
            len(trial.tested),
            int(trial.tested.sum()),
            int(trial.breaches.sum()),
            *trial.rate,
            trial.collateral.mean(),
        )
        for name, chosen in _trials(result).items()
        for scale, trial in (("chosen", chosen), (f"{result.settings.margin_scale:g}", result.at_present(chosen)))
    ]
    text = (
        "Walking forward, each day has the scale that the days before it would have chosen. "
        "Days that are held out have "
        "the final one. Intervals are of 95%, and resample whole days, since members breach together."
    )
    daily = _daily(result)
    charts = {}
    if rows:
        rates = {
            "name": "share in breach",
            "type": "bar",
            "x": daily["date"].astype(str).tolist(),
            "marker": {"color": RED},
        }
        charts = {
            "scale": _over_days(
                [line("scale", daily["date"], daily["scale"], BLUE)], "margin_scale", rangemode="tozero"
            ),
            "breaches": _over_days(
                [rates | {"y": (daily["breaches"] / daily["accounts"]).tolist()}],
                "accounts in breach",
                tickformat=".1%",
                rangemode="nonnegative",
            ),
        }
    return Section("Coverage out of sample", text, FindingsTable("coverage.csv", columns, rows), charts)


def _daily(result: Calibration) -> dict[str, np.ndarray]:
    """Returns the columns of daily.csv, with a row for each day that was tested out of sample."""
    trials = _trials(result).values()
    dates = np.array([date for trial in trials for date in result.dates[trial.days]], "datetime64[D]")
    names = {"scale": "scales", "accounts": "tested", "breaches": "breaches", "collateral": "collateral"}
    return {"date": dates} | {
        column: np.array([value for trial in trials for value in getattr(trial, name)])
        for column, name in names.items()
    }


def _crowdix(result: Calibration) -> Section:
    """Returns the section on the chosen CrowdIx thresholds, and how often they and the present ones were reached."""
    columns = {
        "Level": "",
        "Chosen": ".3f",
        "Meant for": ".0%",
        "Reached out of sample": ".0%",
        "Present": ".3f",
        "Reached at present": ".0%",
    }
    if not (chosen := result.thresholds):
        text = f"They are left as they are: choosing them takes {MIN_DAYS} days after the book has filled."
        return Section("CrowdIx thresholds", text, FindingsTable("crowdix.csv", columns, []))
    dates = np.array(list(result.peaks), "datetime64[D]")
    peaks = np.array(list(result.peaks.values()))
    present = (result.settings.crowdix_warning, result.settings.crowdix_critical)
    walked = result.walked_thresholds
    rows = []
    traces = [line("the day's highest", dates, peaks, BLUE)]
    for at, (name, share, colour) in enumerate((("warning", WARNING_SHARE, AMBER), ("critical", CRITICAL_SHARE, RED))):
        reached = np.mean([result.peaks[date] >= levels[at] for date, levels in walked.items()]) if walked else None
        rows.append((name, chosen[at], share, reached, present[at], np.mean(peaks >= present[at])))
        traces.append(line(name, dates[[0, -1]], np.full(2, chosen[at]), colour, dash="dash"))
    traces.append(line("present warning", dates[[0, -1]], np.full(2, present[0]), GREY, dash="dot"))
    text = (
        "They are quantiles of each day's highest CrowdIx, and the shares are of days. "
        "So they say that a day is unusual "
        "for this market, and not that it is dangerous."
    )
    return Section(
        "CrowdIx thresholds",
        text,
        FindingsTable("crowdix.csv", columns, rows),
        {"crowdix": _over_days(traces, "CrowdIx")},
    )


def _noise(result: Calibration) -> Section:
    """Returns the section on how many calls and raises each set of rules against noise would give."""
    columns = dict.fromkeys(CallRules._fields, "g") | {"Calls a day": ",.1f", "Raises a day": ",.1f", "Chosen": ""}
    if not (noise := result.noise):
        text = (
            "No day after the book had filled has events at ten different minutes, "
            "so the file has the usual starting values."
        )
        return Section("Settings against noise", text, FindingsTable("noise.csv", columns, []))
    rows = [(*rules, *counts, "yes" * (rules == noise.chosen)) for rules, counts in noise.counts.items()]
    enough = "the first with" if sum(noise.counts[noise.chosen]) <= noise.most_a_day else "the last, though none gives"
    text = (
        f"The choice is {enough} at most {noise.most_a_day:,g} calls and raises a day. In each, a shortfall above "
        f"{noise.urgent_call:,.0f}, which one member-day in fifty reaches, does not wait. The counts are of the last "
        f"{noise.days} days, at the chosen scale, with members funded at each close. They come from each minute's "
        "figures, and so are too low for a row that does not wait."
    )
    return Section("Settings against noise", text, FindingsTable("noise.csv", columns, rows))


def suspects_section(suspects: Sequence[Suspect], least_fall: float) -> Section:
    """Returns the section on the price moves that were taken for corporate actions, and not counted as losses."""
    columns = {"Date": "", "Stock": "", "Before": ",.6g", "After": ",.6g", "Change": ".1%", "Losses left out": ",.0f"}
    rows = [(*each[:4], each.after / each.before - 1, each.losses) for each in suspects]
    text = (
        f"These stocks were held, and fell by more than {least_fall:.0%} and {SUSPECT_SIGMAS} sigmas, or nearly "
        "doubled, on a day when the market did not. They do not count as losses. Check each: send a real split or "
        "dividend with --events, which also keeps it out of the covariance, and then pass --suspect-fall 1 to have the "
        "rest count."
    )
    return Section(
        "Suspected corporate actions", text if rows else "There are none.", FindingsTable("suspects.csv", columns, rows)
    )


def _over_days(traces: Sequence[Mapping[str, object]], title: str, **axis: object) -> Chart:
    return chart(
        traces, x={"type": "date"}, y={"title": {"text": title}} | axis, height=260, showlegend=len(traces) > 1
    )


def _toml(result: Calibration, given: Mapping[str, object], remarks: Sequence[str]) -> str:
    """Returns settings.toml: `remarks` as comments, the chosen settings, then the others that were given or changed."""

    def lines(values: Mapping[str, object]) -> list[str]:
        return [f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in values.items()]

    defaults, at_the_end = (msgspec.to_builtins(each) for each in (Settings(), result.settings))
    kept = {name: value for name, value in at_the_end.items() if name in given or value != defaults[name]}
    own = lines({name: value for name, value in kept.items() if name not in result.changes})
    usual = (
        []
        if result.noise
        else ["# The settings against noise are the usual starting values, and not from this history."]
    )
    parts = [
        ["# Written by crowdix calibrate, for --config.", *(f"# {each}" for each in remarks), *usual],
        lines(result.changes),
    ]
    return "\n\n".join("\n".join(part) for part in (*parts, own and ["# As they were given.", *own]) if part) + "\n"
