"""`crowdix what-if` and `crowdix set`, which tries a change of settings before it makes it."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click
import msgspec

from riskcore.settings import Settings
from streams.cli.common.connection import BookAddress, kafka_options
from streams.cli.common.desk import Desk, desk_options
from streams.cli.common.help import command
from streams.cli.common.options import config_option, pairs
from streams.errors import InputError

if TYPE_CHECKING:
    from riskcore import Engine
    from riskcore.analysis import ScenarioResult

_TRADE = "INSTRUMENT=QUANTITY[@PRICE]"


@command("what-if", example="what-if --member M7 --buy NOKIA=50000 --shock NOKIA=-10%")
@click.option("--member", help="Who buys or sells. It comes first in the answer.")
@click.option("--buy", multiple=True, metavar=_TRADE, help="With no price, at the mark. Repeatable.")
@click.option("--sell", multiple=True, metavar=_TRADE, help="The same, for a sale.")
@click.option("--account", help="The member's account for those.  [default: house]")
@click.option("--shock", multiple=True, metavar="INSTRUMENT=MOVE", help="Such as NOKIA=-10% or =-0.1. Repeatable.")
@click.option("--set", "settings", multiple=True, metavar="SETTING=VALUE", help="Such as alpha=5. Repeatable.")
@click.option("--top", type=click.IntRange(min=1), default=10, show_default=True, help="Members in the table.")
@click.option("--json", "as_json", is_flag=True, help="Print all of it as JSON.")
@kafka_options
@config_option
def what_if(book: BookAddress, member: str | None, account: str | None, top: int, as_json: bool, **given: Any) -> None:
    """Say what trades, moves of prices or other settings would do to a running book. It changes nothing."""
    from streams.inputs.orders import UnknownMember, check_member
    from streams.reports.desk import print_what_if
    from streams.service.client.published import published_engine

    trades = [
        _trade(text, side) | {"member": member, "account": account} for side in ("buy", "sell") for text in given[side]
    ]
    if trades and not member:
        raise click.UsageError("--buy and --sell need --member")
    shocks = {name: _shock(text) for name, text in pairs(given["shock"], "--shock", "INSTRUMENT=MOVE").items()}
    if not (trades or shocks or given["settings"]):
        raise click.UsageError("give at least one of --buy, --sell, --shock and --set")
    scenario = {"trades": trades, "shocks": shocks, "settings": _settings(given["settings"])}
    engine = book.read(published_engine)
    try:
        if member:
            check_member(member, engine.figures())
    except UnknownMember as error:
        raise InputError(str(error)) from None
    answer = _try_scenario(engine, scenario)
    if as_json:
        click.echo(msgspec.json.encode(answer))
    else:
        print_what_if(answer, top, engine.settings.timezone, member)


@command("set", example='set margin_scale=5 --reason "Risk committee"')
@click.argument("settings", nargs=-1, required=True, metavar="SETTING=VALUE...")
@click.option("--yes", is_flag=True, help="Do not ask.")
@desk_options
def change_settings(settings: tuple[str, ...], yes: bool, desk: Desk) -> None:
    """Change settings of a running book. It first shows what that would do to the calls, and asks."""
    from streams.reports.desk import print_what_if

    changes = _settings(settings)
    before = desk.engine.settings
    answer = _try_scenario(desk.engine, {"settings": changes})
    if desk.engine.settings == before:
        click.echo("The book has these settings already.")
        return
    print_what_if(answer, 10, before.timezone, None)
    if not yes and not sys.stdin.isatty():
        raise InputError("nothing was changed; pass --yes to go ahead")
    if yes or click.confirm("\nGo ahead?", abort=True):
        desk.send("settings", changes=changes)


def _try_scenario(copy: "Engine", scenario: dict[str, Any]) -> "ScenarioResult":
    """Applies a scenario to `copy`, which it changes, and returns the result."""
    from riskcore import analysis

    try:
        return analysis.what_if(copy, msgspec.convert(scenario, analysis.Scenario))
    except ValueError as error:
        raise InputError(str(error)) from None


def _trade(text: str, side: str) -> dict[str, str | None]:
    """Parses INSTRUMENT=QUANTITY[@PRICE] into the fields of a scenario's trade."""
    ((instrument, terms),) = pairs([text], f"--{side}", _TRADE).items()
    quantity, at, price = terms.partition("@")
    return {"instrument": instrument, "side": side, "quantity": quantity, "price": price if at else None}


def _shock(text: str) -> float:
    """Parses a move such as -10% or -0.1 into a fraction."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f"--shock: {text!r} is not a move such as -10% or -0.1") from None


def _settings(texts: Iterable[str]) -> dict[str, Any]:
    """Parses each SETTING=VALUE into a value of the setting's type. The engine checks the names and the ranges."""
    kinds = {field.name: type(field.default) for field in msgspec.structs.fields(Settings)}
    changes = {name.replace("-", "_"): text for name, text in pairs(texts, "a change", "SETTING=VALUE").items()}
    for name, text in changes.items():
        try:
            changes[name] = msgspec.convert(text, kinds.get(name, str), strict=False)
        except ValueError:
            form = {bool: "true or false", int: "a whole number"}.get(kinds[name], "a number")
            raise InputError(f"{name} must be {form}, not {text!r}") from None
    return changes
