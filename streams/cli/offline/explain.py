"""`crowdix explain`, which says who and what is behind Margin(A)."""

import datetime as dt
from pathlib import Path

import click
import msgspec

from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.help import command
from streams.cli.common.inputs import SIDE_FILES, input_options
from streams.cli.common.options import DAY, INPUT, config_option, model_options, refuse_flags
from streams.cli.common.terminal import note
from streams.errors import InputError
from streams.inputs.files import Inputs


@command(example="explain trades.csv --prices closes.csv --top 5")
@click.option("--member", "members", multiple=True, help="Explain the exposure to these members alone. Repeatable.")
@click.option("--group", "groups", multiple=True, help="The same, for the members of a group. Repeatable.")
@click.option(
    "--factors",
    "factor_files",
    multiple=True,
    type=INPUT,
    help="Your own risk factors: a table of factor, instrument and weight. Repeatable.",
)
@click.option("--until", type=DAY, help="With files: stop after the close of this day.")
@click.option("--top", type=click.IntRange(min=1), default=10, show_default=True, help="Rows in each table.")
@click.option("--json", "as_json", is_flag=True, help="Print all of it as JSON.")
@input_options
@kafka_options
@config_option
@model_options
def explain(
    members: tuple[str, ...],
    groups: tuple[str, ...],
    factor_files: tuple[Path, ...],
    until: dt.datetime | None,
    top: int,
    as_json: bool,
    inputs: Inputs,
    book: BookAddress,
    changes: dict[str, object],
) -> None:
    """Say who crowds on what, and why Margin(A) has changed.

    With TRADES it replays them, as `crowdix replay` does. Without, it reads the running book from Kafka, and writes
    nothing there.
    """
    from riskcore import analysis
    from streams.drivers.replay import run_until
    from streams.inputs.files.readers.factors import read_factors
    from streams.reports.explanation import print_explanation

    factors = read_factors(factor_files, inputs, note)
    if inputs.trades:
        refuse_flags("kafka", "book", because="names a running book, and TRADES name files; give one or the other")
        engine, earlier = run_until(inputs, changes, until and until.date(), note)
    else:
        refuse_flags("until", *SIDE_FILES, *changes, because="goes with TRADES, not with a running book")
        from streams.service.client.published import published_engine

        engine = book.read(published_engine)
        earlier = None
    try:
        explanation = analysis.explain(
            engine.book(), engine.figures().risk, members=members, groups=groups, factors=factors, earlier=earlier
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    if as_json:
        click.echo(msgspec.json.encode(explanation))
    else:
        print_explanation(explanation, top, engine.settings.timezone)
