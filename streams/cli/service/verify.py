"""`crowdix verify`, which recomputes a book's journal and checks what was published."""

import click

from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.help import command
from streams.cli.common.options import config_option


@command(example="verify --book main")
@kafka_options
@config_option
def verify(book: BookAddress) -> None:
    """Recompute the journal with the reference model, and compare with what was published.

    It only reads, so the book can keep running. It exits with 1 at the first difference, and names it. After an
    upgrade it recomputes from there, and checks the earlier messages only for repeats.
    """
    from streams.service.client.verify import verify as audit
    from streams.service.kafka.topics import OUTPUTS

    report = book.read(audit)
    if report.is_from_snapshot:
        click.echo(f"The journal's start is deleted, so events up to {report.first_seq:,} were taken from a snapshot.")
    elif report.first_seq:
        click.echo(
            f"Recomputed from the upgrade marker of model version {report.model}, after event {report.first_seq:,}."
        )
    if report.earlier:
        click.echo(f"Of the {report.earlier:,} messages before that, none is a repeat, and each call comes in turn.")
    checked = ", ".join(f"{report.checked[role]:,} {role}" for role in OUTPUTS)
    click.echo(f"No difference up to event {report.last_seq:,}. Messages checked: {checked}.")
