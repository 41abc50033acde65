"""`crowdix call`, which lists, acknowledges, extends and waives margin calls."""

import datetime as dt

import click
import msgspec

from riskcore.outputs import Call
from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.desk import Desk, desk_options
from streams.cli.common.help import Command
from streams.cli.common.options import TIME, Number, config_option
from streams.errors import InputError

_CALL = click.argument("which", metavar="CALL")


@click.group()
def call() -> None:
    """List the open margin calls, or act on one. CALL is a call's id, or the name of its member."""


@call.command("list", cls=Command, example="call list")
@click.option("--json", "as_json", is_flag=True, help="Print them as JSON.")
@kafka_options
@config_option
def list_calls(book: BookAddress, as_json: bool) -> None:
    """Print the open calls as they were last published, the first due first."""
    from streams.reports.desk import print_calls
    from streams.service.client.published import published_engine

    engine = book.read(published_engine)
    figures = engine.figures()
    calls = sorted(figures.calls, key=lambda each: each.due.timestamp() if each.due else 0.0)
    if as_json:
        click.echo(msgspec.json.encode(calls))
    else:
        print_calls(calls, figures.risk, engine.settings.timezone)


@call.command(cls=Command, example='call acknowledge M7 --reason "Rang their treasury"')
@_CALL
@desk_options
def acknowledge(which: str, desk: Desk) -> None:
    """Record that somebody is dealing with CALL."""
    desk.send("call_action", action="acknowledge", call_id=_find(desk, which).id)


@call.command(cls=Command, example='call extend M7 --minutes 60 --reason "Their bank is late"')
@_CALL
@click.option("--due", type=TIME, help="The new deadline, by default in the book's zone.")
@click.option(
    "--minutes", type=Number(0, 10**6, min_open=True), help="Or so much more time, from now if it is overdue."
)
@desk_options
def extend(which: str, due: dt.datetime | None, minutes: float | None, desk: Desk) -> None:
    """Give CALL a later deadline."""
    if (due is None) == (minutes is None):
        raise click.UsageError("give either --due or --minutes")
    found = _find(desk, which)
    if minutes:
        times = [time for time in (found.due, desk.engine.figures().risk.time) if time]
        due = max(times) + dt.timedelta(minutes=minutes)
    desk.send("call_action", action="extend", call_id=found.id, due=due)


@call.command(cls=Command, example='call waive M7 --reason "The trade is being cancelled"')
@_CALL
@desk_options
def waive(which: str, desk: Desk) -> None:
    """End CALL unpaid. The member is not called again until its shortfall has grown, or the day has closed."""
    desk.send("call_action", action="waive", call_id=_find(desk, which).id)


def _find(desk: Desk, which: str) -> Call:
    """Returns the open call that has `which` as its id, or else as its member."""
    from riskcore.state.names import unknown_member

    figures = desk.engine.figures()
    for field in ("id", "member"):
        if found := next((each for each in figures.calls if getattr(each, field) == which), None):
            return found
    members = [margin.member for margin in figures.margins]
    if which in members:
        raise InputError(f"{which} has no open call")
    raise InputError(f"no open call has the id {which!r}, and {unknown_member(which, members)}")
