"""`crowdix replay`, which runs past trades through the engine."""

from pathlib import Path

import click

from streams.cli.common.help import command
from streams.cli.common.inputs import input_options
from streams.cli.common.options import FOLDER, config_option, model_options, option
from streams.cli.common.terminal import note, progress_bar
from streams.inputs.files import Inputs


@command(example="replay trades.csv --prices closes.csv --out results")
@option("--out", required=True, type=FOLDER, help="Folder for the results.")
@input_options
@config_option
@model_options
def replay(inputs: Inputs, out: Path, changes: dict[str, object]) -> None:
    """Run past trades through the engine.

    TRADES are files or folders: CSV, TSV, JSON Lines, Parquet or spreadsheets, plain or compressed. The results are
    daily.csv, members.csv, alerts.jsonl, rejects.csv and report.html.
    """
    if not inputs.trades:
        raise click.UsageError("name at least one file or folder of TRADES")

    from streams.drivers import replay as replaying
    from streams.reports.page import index, money

    with progress_bar("Replaying") as (print_note, progress):
        run = replaying.replay(inputs, changes, out, print_note, progress)

    for line in run.rejects.lines().values():
        note(line)
    risk = run.final.risk
    note(f"{risk.trades:,} trades accepted, {run.rejects.counts.total():,} rejected")
    click.echo(f"Closes: {len(run.closes):,}. Margin calls: {len(run.calls):,}.")
    click.echo(f"At the end CrowdIx is {index(risk.crowdix)} and Margin(A) is {money(risk.margin_a)}.")
    click.echo(f"Report: {click.format_filename(out / 'report.html')}")
