"""`crowdix replay`."""

from pathlib import Path

import click

from streams.cli.inputs import Inputs, input_options
from streams.cli.options import config_option, model_options, option


@click.command()
@option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="Folder for the results.")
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

    from rich.console import Console
    from rich.progress import Progress

    from streams import replay as replaying
    from streams.reports.page import index, money

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=None)
        run = replaying.replay(
            inputs,
            changes,
            out,
            note=lambda text: console.out(text, highlight=False),
            progress=lambda done, total: bar.update(task, description="Replaying", completed=done, total=total),
        )

    for line in run.rejects.lines().values():
        click.echo(line, err=True)
    risk = run.final.risk
    click.echo(f"{risk.trades:,} trades accepted, {run.rejects.counts.total():,} rejected", err=True)
    click.echo(f"Closes: {len(run.closes):,}. Margin calls: {len(run.calls):,}.")
    click.echo(f"At the end CrowdIx is {index(risk.crowdix)} and Margin(A) is {money(risk.margin_a)}.")
    click.echo(f"Report: {click.format_filename(out / 'report.html')}")
