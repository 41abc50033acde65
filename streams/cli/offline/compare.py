"""`crowdix compare`, which compares and backtests margin methods."""

import datetime as dt
from pathlib import Path

import click

from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.help import command
from streams.cli.common.inputs import SIDE_FILES, input_options, suspect_option
from streams.cli.common.options import DAY, FOLDER, Number, config_option, model_options, option, refuse_flags
from streams.cli.common.terminal import progress_bar
from streams.inputs.files import Inputs

# These settings do not change what a running book required, so a comparison may try other values than the book's.
_ANALYSIS_SETTINGS = (
    *("scenario_model", "scenario_count", "scenario_seed", "degrees_of_freedom", "conditioning_members"),
    *("default_fund", "own_capital"),
)


@command(example="compare trades.csv --prices closes.csv --out comparison")
@option("--out", required=True, type=FOLDER, help="Folder for the results.")
@click.option("--since", type=DAY, help="The first close to compare. Earlier ones only build the book.")
@click.option("--until", type=DAY, help="Stop after the close of this day.")
@option(
    "--coverage",
    type=Number(0.5, 1, max_open=True),
    default=0.999,
    help="Find the alpha at which Margin(A) covers aggregate exposure this often.",
)
@click.option(
    "--simulate-members",
    type=click.IntRange(2, 1_000),
    help="In place of TRADES: this many simulated members, who trade at the closes in --prices.",
)
@option("--crowding", type=Number(0, 1), default=0.0, help="The share of days on which simulated members crowd.")
@option("--seed", type=click.IntRange(min=0), default=0, help="Seed of the simulated members.")
@option(
    "--zero-is-worthless/--zero-is-missing",
    default=True,
    help="How to read a price that falls to 0 and stays there.",
)
@option(
    "--total-of",
    type=click.Choice(["var", "expected_shortfall", "span", "requirement"]),
    default="var",
    help="For the same money, every method is scaled to this one's total of collateral.",
)
@suspect_option(default=1.0)
@input_options
@kafka_options
@config_option
@model_options
def compare(
    out: Path,
    since: dt.datetime | None,
    until: dt.datetime | None,
    coverage: float,
    simulate_members: int | None,
    seed: int,
    zero_is_worthless: bool,
    crowding: float,
    total_of: str,
    suspect_fall: float,
    inputs: Inputs,
    book: BookAddress,
    changes: dict[str, object],
) -> None:
    """Compare margin methods, backtest them, and see what risk is left.

    With TRADES it replays them, as `crowdix replay` does. Without, it reads the running book's journal from Kafka, and
    writes nothing there. The results are report.html and its tables as CSV.
    """
    has_files = bool(inputs.trades or simulate_members)
    if simulate_members and (inputs.trades or not inputs.prices):
        raise click.UsageError("--simulate-members needs --prices, and takes the place of TRADES")
    if not simulate_members:
        refuse_flags("seed", because="goes with --simulate-members; the scenarios have --scenario-seed")
        refuse_flags("crowding", because="goes with --simulate-members")
    if has_files:
        refuse_flags("kafka", "book", because="names a running book, and there are files too; give one or the other")
    else:
        of_the_book = [name for name in changes if name not in _ANALYSIS_SETTINGS]
        refuse_flags(
            *SIDE_FILES, "zero_is_worthless", *of_the_book, because="goes with TRADES, not with a running book"
        )

    from streams.drivers.compare import ComparisonRun, Plan
    from streams.reports.compare import summary

    first = since.date() if since else dt.date.min
    last = until.date() if until else dt.date.max
    plan = Plan(coverage, first, last, simulate_members or 0, seed, zero_is_worthless, crowding, total_of, suspect_fall)
    with progress_bar("Comparing") as (print_note, progress):
        run = ComparisonRun(plan, out, print_note, progress)
        if has_files:
            comparison = run.of_files(inputs, changes)
        else:
            from streams.service.client.published import compare_book

            tried = {key: changes[key] for key in _ANALYSIS_SETTINGS if key in changes}
            comparison = book.read(lambda topics: compare_book(topics, run, tried))
    click.echo(summary(comparison))
    click.echo(f"Report: {click.format_filename(out / 'report.html')}")
