"""`crowdix inspect`, which shows how files would be read."""

from pathlib import Path

import click

from riskcore.settings import Settings
from streams.cli.common.help import command
from streams.cli.common.inputs import input_options
from streams.cli.common.options import config_option, model_options
from streams.errors import InputError
from streams.inputs.files import Inputs


@command(example="inspect trades.csv --prices closes.csv --write-config source.toml")
@input_options
@click.option("--rows", type=click.IntRange(min=0), default=3, show_default=True, help="Events to show of each file.")
@click.option(
    "--write-config",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the choices to this new file, for --config.",
)
@config_option
@model_options
def inspect(inputs: Inputs, rows: int, write_config: Path | None, changes: dict[str, object]) -> None:
    """Show how files would be read, without running them.

    For each file it shows what each column is taken for, the first rows as events, and the counts. Then it lists what
    is doubtful. It exits with 2 if a run would stop. Among TRADES it also knows files of prices, rates and the like.
    """
    if not inputs:
        raise click.UsageError("name at least one file or folder")

    from streams.inputs.files.inspection import Inspection
    from streams.reports import inspection as report
    from streams.reports.terminal import printable

    inspection = Inspection(inputs, Settings().changed(changes).timezone, rows)
    for line in report.lines(inspection):
        click.echo(printable(line))
    if write_config:
        _write(write_config, report.config(inspection, changes))
    if inspection.stop:
        raise InputError(f"a run would stop: {inspection.stop}")


def _write(path: Path, text: str) -> None:
    """Writes the file of --write-config, which must not exist yet."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(
            f"--write-config {path}: the file exists, and may hold other options; name a new one"
        ) from None
    except OSError as error:
        raise InputError(f"--write-config {path}: cannot be written: {error.strerror}") from None
    click.echo(f"The choices are in {click.format_filename(path)}. Pass it with --config.")
