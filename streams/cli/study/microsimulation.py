"""`crowdix study margin-strategies`, `stress-models` and `indicator`."""

import datetime as dt
import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streams.cli.common.help import command
from streams.cli.common.inputs import SPELLING, ColumnMapping, spelling_options
from streams.cli.common.options import DAY, FOLDER, INPUT, Command, Number
from streams.cli.common.terminal import note, progress_bar
from streams.errors import InputError
from streams.inputs.files import Inputs

if TYPE_CHECKING:
    from riskcore.studies.microsimulation.history import Crisis, MarketHistory
    from riskcore.studies.microsimulation.trading import Size
    from streams.reports.findings import Findings

MAX_ACCOUNTS = 2_000_000
SIMULATED_STOCKS = 5
SHARE_IN_SAMPLE = 0.7


@dataclass(frozen=True)
class _StudyRun:
    """What a microsimulation runs on: the market, the period and the size. `path` is None for a simulated market."""

    path: Path | None
    market: "MarketHistory"
    crises: "list[Crisis]"
    start: dt.date
    end: dt.date
    size: "Size"
    inputs: Inputs

    def describe(self, days: str) -> str:
        """Returns the report's sentence on what was simulated."""
        source = self.path.name if self.path else "A simulated market"
        size = self.size
        return f"{source}, {days}: {size.clients:,} simulated clients, {size.paths:,} paths, seed {size.seed}."

    def notices(self, without: Mapping[str, str]) -> list[str]:
        """Returns the report's warnings about the market. `without` says what the study does if a series is missing."""
        if not self.path:
            return ["The market is simulated, so the paper's figures are no test of these. Give yours with --market."]
        return [
            f"The file has no {name}: {effect}." for name, effect in without.items() if name not in self.market.series
        ]


def _file_options(command: Command) -> Command:
    """Adds --out and the options about reading a table. The command gets the latter as `inputs`."""

    @click.option("--out", type=FOLDER, required=True, help="Folder for results.")
    @click.option(
        "--column", type=ColumnMapping(), multiple=True, help="A field's column, by name or number. Repeatable."
    )
    @spelling_options
    @functools.wraps(command)
    def collect(column: tuple[tuple[str, str], ...], **arguments: Any) -> Any:
        reading = {name: arguments.pop(name) for name in SPELLING}
        return command(inputs=Inputs(columns=dict(column), **reading), **arguments)

    return collect


def _run_options(command: Command) -> Command:
    """Adds the options that the microsimulations share. The command gets them, and the market, as `run`."""
    shown = functools.partial(click.option, show_default=True)

    @click.option("--market", "path", type=INPUT, help="Daily prices, VIX and spreads.  [default: a simulated market]")
    @shown("--start", type=DAY, default="2008-01-01", help="The first day. It needs a year of prices before it.")
    @shown("--end", type=DAY, default="2015-12-31", help="The last day of the sample.")
    @shown("--clients", type=click.IntRange(min=2), default=300, help="Clients who trade.")
    @shown("--paths", type=click.IntRange(min=1), default=100, help="Runs of their random trading.")
    @shown("--seed", type=click.IntRange(min=0), default=0, help="Of the trading, and of a simulated market.")
    @_file_options
    @functools.wraps(command)
    def collect(path: Path | None, start: dt.datetime, end: dt.datetime, inputs: Inputs, **arguments: Any) -> Any:
        from riskcore.studies.microsimulation import history, published, trading
        from streams.inputs.files.daily import read_market

        size = trading.Size(**{name: arguments.pop(name) for name in ("clients", "paths", "seed")})
        if size.clients * size.paths > MAX_ACCOUNTS:
            raise click.UsageError(f"--clients x --paths is above {MAX_ACCOUNTS:,}, which would fill the memory")
        if path:
            market = read_market(path, inputs, note)
            crises = list(published.CRISIS_COSTS)
        else:
            market, crises = history.simulated_history(size.seed)
        return command(run=_StudyRun(path, market, crises, start.date(), end.date(), size, inputs), **arguments)

    return collect


@command(example="study margin-strategies --market market.csv --out study")
@_run_options
@click.option(
    "--crisis",
    "crises",
    type=(str, DAY, DAY),
    multiple=True,
    metavar="NAME FIRST LAST",
    help="A period in which the buffer is released. Repeatable.  [default: the paper's five, or the simulated ones]",
)
@click.option(
    "--illiquidity-scale",
    type=Number(min=0),
    default=1.0,
    show_default=True,
    help="Lambda, per unit of money, is this times the funding spread as a fraction.",
)
def margin_strategies(
    run: _StudyRun, out: Path, crises: tuple[tuple[str, dt.datetime, dt.datetime], ...], illiquidity_scale: float
) -> None:
    """What four anti-cyclical strategies cost a clearing house (Berlinger et al. 2017)."""
    from riskcore.studies.microsimulation.history import Crisis
    from riskcore.studies.microsimulation.strategies import compare_strategies
    from streams.reports.microsimulation.strategies import strategy_findings

    given = [Crisis(name, first.date(), last.date()) for name, first, last in crises]
    with _explained(run.path), _progress() as progress:
        dates = run.market.dates[run.market.period(run.start, run.end)]
        for crisis in given:
            if not crisis.covers(dates).any():
                raise click.UsageError(f"--crisis {crisis.name} has no trading day within {dates[0]} to {dates[-1]}")
        result = compare_strategies(
            run.market,
            run.start,
            run.end,
            given or run.crises,
            run.size,
            illiquidity_scale=illiquidity_scale,
            progress=progress,
        )
    notices = run.notices({"bid_ask_spread": "the raw margin is plain VaR"})
    if not result.crises:
        notices.append("No crisis falls in these days, so immediate transition never releases. Name one with --crisis.")
    basis = f"{run.describe(f'{dates[0]} to {dates[-1]}')} Illiquidity scale {illiquidity_scale:g}."
    _publish(strategy_findings(result, basis, notices), out, run.path)


@command(example="study stress-models --market market.csv --out study")
@_run_options
@click.option("--stocks", type=INPUT, help="Closes of the stocks that clients trade.  [default: five simulated ones]")
@click.option("--interest-rate", type=Number(0, 1), default=0.02, show_default=True, help="A year, in futures' prices.")
@click.option(
    "--loss-above", type=Number(min=0), help="A loss day has a loss above this.  [default: the sample's mean]"
)
def stress_models(
    run: _StudyRun, out: Path, stocks: Path | None, interest_rate: float, loss_above: float | None
) -> None:
    """Which of five logit models tells a clearing house's loss days (Berlinger et al. 2016).

    The market's days after --end test the models. Each model is saved as a stress_model event.
    """
    from riskcore.studies.microsimulation.history import simulated_stocks
    from riskcore.studies.microsimulation.indicators import compare_indicators
    from streams.inputs.files.daily import read_stocks
    from streams.reports.microsimulation.indicators import study_findings

    if stocks:
        market, prices = read_stocks(stocks, run.market, run.start, run.inputs, note)
    else:
        market = run.market
        prices = simulated_stocks(run.market, SIMULATED_STOCKS, run.size.seed)
    if run.size.clients * run.size.paths * prices.shape[1] > 10 * MAX_ACCOUNTS:
        raise click.UsageError(
            f"--clients x --paths x stocks is above {10 * MAX_ACCOUNTS:,}, which would fill the memory"
        )
    with _explained(run.path), _progress() as progress:
        result = compare_indicators(
            market,
            prices,
            run.start,
            run.end,
            run.size,
            interest_rate=interest_rate,
            loss_above=loss_above,
            progress=progress,
        )
    without = {
        "stress_index": "model 1 is left out",
        "equity_stress_index": "model 2 takes the fall from the year's high",
    }
    without |= dict.fromkeys(("vix", "libor", "funding_spread", "bid_ask_spread"), "model 5 does without")
    days = f"{result.dates[0]} to {result.dates[-1]}, fitted up to {result.dates[result.in_sample][-1]}"
    held = f"{prices.shape[1]} {f'stocks of {stocks.name}' if stocks else 'simulated stocks'}"
    bars = " and ".join(f"{bar:.3g} under {regime}" for regime, bar in result.bars.items())
    basis = (
        f"{run.describe(days)} They trade {held}, at {interest_rate:.1%} interest. A loss day has a loss above {bars}."
    )
    _publish(study_findings(result, basis, run.notices(without)), out, run.path)


@command(example="study indicator losses.csv --factor vix --out study")
@click.argument("losses", type=INPUT)
@click.option("--factor", "names", multiple=True, required=True, help="A column to explain the losses by. Repeatable.")
@click.option("--end", type=DAY, help="The last day to fit on. Later days test the fit.  [default: after 70% of days]")
@click.option(
    "--loss-above", type=Number(min=0), default=0.0, show_default=True, help="A loss day has a loss above this."
)
@click.option(
    "--threshold",
    type=Number(0, 1, min_open=True),
    help="The probability that means stress.  [default: where loss days caught less false alarms is greatest]",
)
@click.option("--releases-buffer", is_flag=True, help="Let the model release the margin buffer, and not just alert.")
@_file_options
def indicator(
    losses: Path,
    names: tuple[str, ...],
    end: dt.datetime | None,
    loss_above: float,
    threshold: float | None,
    releases_buffer: bool,
    out: Path,
    inputs: Inputs,
) -> None:
    """Fit a stress indicator on your own loss days, and save it as an event for the engine.

    LOSSES has a row for every day, with its date, its loss (0 for none) and the factors.
    """
    import numpy as np

    from riskcore.studies.logit import fit_indicator
    from streams.inputs.files.daily import read_losses
    from streams.reports.microsimulation.indicators import fit_findings

    if releases_buffer and threshold is None:
        # The default counts a false alarm as cheap, and can flag a third of all days.
        raise click.UsageError("--releases-buffer needs a --threshold; fit without it first, and see the false alarms")
    dates, amounts, factors = read_losses(losses, list(dict.fromkeys(names)), inputs, note)
    in_sample = dates <= (np.datetime64(end.date()) if end else dates[int(SHARE_IN_SAMPLE * (len(dates) - 1))])
    loss_days = amounts > loss_above
    with _explained(losses):
        fit = fit_indicator(factors, loss_days, in_sample, threshold=threshold, releases_buffer=releases_buffer)
    _publish(fit_findings(fit, dates, loss_days, in_sample, losses.name), out, losses)


@contextmanager
def _explained(path: Path | None) -> Iterator[None]:
    """Turns a ValueError in the block into an `InputError` that names the file."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{path or 'the simulated market'}: {error}") from None


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    """Shows a progress bar, and gives a function that takes the share of the work that is done."""
    with progress_bar("Simulating") as (_, progress):
        yield lambda share: progress(share, 1)


def _publish(findings: "Findings", out: Path, source: Path | None) -> None:
    """Writes the findings into `out`, and prints them. `source` is an input file that must not be overwritten."""
    from streams.reports.findings import print_findings, write_findings

    write_findings(findings, out, [source] if source else [])
    print_findings(findings)
    note(f"\nThe report is {out / 'report.html'}")
