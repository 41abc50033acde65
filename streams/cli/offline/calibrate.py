"""`crowdix calibrate`, which chooses settings from a history."""

import datetime as dt
from pathlib import Path

import click

from streams.cli.common.help import command
from streams.cli.common.inputs import input_options, suspect_option
from streams.cli.common.options import DAY, FOLDER, POSITIVE, Number, config_option, model_options, option
from streams.cli.common.terminal import progress_bar
from streams.inputs.files import Inputs


@command(example="calibrate trades.csv --prices closes.csv --out calibrated")
@option("--out", required=True, type=FOLDER, help="Folder for settings.toml and the report.")
@option("--target", type=Number(0.5, 1, max_open=True), default=0.99, help="The share of account-days to cover.")
@click.option("--until", type=DAY, help="Choose on the closes up to this day, and only test on the rest.")
@suspect_option(default=0.11)
@option("--calls-a-day", type=POSITIVE, help="Calls and raises that the desk can work.  [default: one a member]")
@input_options
@config_option
@model_options
def calibrate(
    inputs: Inputs,
    out: Path,
    target: float,
    until: dt.datetime | None,
    suspect_fall: float,
    calls_a_day: float | None,
    changes: dict[str, object],
) -> None:
    """Choose margin_scale, the CrowdIx thresholds and the settings against noise from your own history.

    It reads TRADES as `crowdix replay` does. The results are settings.toml, for --config, and report.html.
    """
    if not inputs.trades:
        raise click.UsageError("name at least one file or folder of TRADES")

    from riskcore.calibration import Goal
    from streams.drivers import calibrate as calibrating
    from streams.reports.findings import print_findings

    goal = Goal(target, until.date() if until else dt.date.max, suspect_fall, calls_a_day)
    with progress_bar("Calibrating") as (print_note, progress):
        findings = calibrating.calibrate(inputs, changes, goal, out, print_note, progress)
    print_findings(findings)
    click.echo(f"\nSettings: {click.format_filename(out / 'settings.toml')}")
    click.echo(f"Report: {click.format_filename(out / 'report.html')}")
