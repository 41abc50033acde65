"""The arguments and options of every command that reads files."""

import functools
from collections.abc import Callable
from typing import Any

import click

from streams.cli.options import INPUT, Command, Number, option, stacked
from streams.inputs.files import Inputs
from streams.inputs.files.inputs import ACTIONS
from streams.inputs.files.spellings import DATE_ORDERS, DECIMAL_MARKS
from streams.inputs.fix import Dialect

SIDE_FILES = ("prices", "collateral", "instruments", "rates", "positions", "dividends", "events")
"""The options that name files besides TRADES."""
DERIVATIVES_WITH_FILES = "--derivatives is for the simulated market; with files, give the terms in --instruments"
SPELLING = ("decimal", "date_order", "encoding", "sheet")
"""What `spelling_options` adds, named as in `Inputs`."""


class ColumnMapping(click.ParamType):
    name = "FIELD=NAME"
    envvar_list_splitter = ";"  # Column names hold spaces.

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, str]:
        field, equals, column = value.partition("=")
        if not equals:
            self.fail(f"{value!r} is not FIELD=NAME, such as price=Rate", param, ctx)
        return field.strip().lower().replace("-", "_"), column.strip()


class _Status(click.ParamType):
    name = "WORD=ACTION"
    envvar_list_splitter = ";"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, str]:
        word, equals, action = value.rpartition("=")
        if not equals or action.strip().lower() not in ACTIONS:
            self.fail(f"{value!r} is not WORD=ACTION, with an action of {', '.join(ACTIONS)}", param, ctx)
        return word, action.strip().lower()


def _check_encoding(_context: click.Context, _parameter: click.Parameter, name: str | None) -> str | None:
    try:
        "a".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter(f"{name!r} is unknown; use a name such as cp1252, cp1251 or gbk") from None
    return name


class _Repeatable(click.Option):
    """An option that may be given several times, and in a config file as one value or a list."""

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        return super().type_cast_value(ctx, [value] if isinstance(value, str) else value)


_repeatable = functools.partial(option, cls=_Repeatable, multiple=True)
derivatives_option = option(
    "--derivatives", is_flag=True, help="Give the simulated market futures, options and a second currency."
)
spelling_options = stacked(
    option("--decimal", type=click.Choice(DECIMAL_MARKS), help="The decimal mark, where a file leaves it open."),
    option("--date-order", type=click.Choice(DATE_ORDERS), help="How to read a date such as 03/04/2024."),
    option("--encoding", callback=_check_encoding, help="The code page of files that are not Unicode."),
    option("--sheet", help="The sheet to read in a workbook that has several."),
)
_PARAMETERS = (
    click.argument("trades", nargs=-1, type=INPUT),
    _repeatable("--prices", type=INPUT, help="Prices: one row a price, or one column an instrument. Repeatable."),
    _repeatable("--collateral", type=INPUT, help="Members' collateral balances. Repeatable."),
    _repeatable("--instruments", type=INPUT, help="Terms: kind, currency, multiplier, expiry and so on. Repeatable."),
    _repeatable("--rates", type=INPUT, help="What a unit of each currency is worth in --currency. Repeatable."),
    _repeatable("--positions", type=INPUT, help="Opening positions. Repeatable."),
    _repeatable("--dividends", type=INPUT, help="Dividends for each share, by ex-date. Repeatable."),
    _repeatable("--events", type=INPUT, help="JSON Lines of other events, such as splits. Repeatable."),
    _repeatable("--status", type=_Status(), help=f"What a trade's status means: {', '.join(ACTIONS)}. Repeatable."),
    _repeatable(
        "--column",
        type=ColumnMapping(),
        help="A field's column, by name or number: price=Rate, prices.date=1. Repeatable.",
    ),
    spelling_options,
)


def fix_options(command: Command) -> Command:
    """Adds the options about FIX. The command gets them as `fix`."""

    @option(
        "--fix-party-role",
        type=click.IntRange(min=1),
        default=Dialect.party_role,
        help="The PartyRole (452) of the member in FIX reports. 4 is the clearing firm.",
    )
    @option(
        "--fix-id-tag",
        type=click.IntRange(min=1),
        help="The FIX tag that is the same in all reports of a trade, such as 17.  [default: 1003, else 571 and 572]",
    )
    @functools.wraps(command)
    def collect(fix_party_role: int, fix_id_tag: int | None, **arguments: Any) -> Any:
        return command(fix=Dialect(fix_party_role, fix_id_tag), **arguments)

    return collect


def input_options(command: Command) -> Command:
    """Adds TRADES... and the options about files. The command gets them all as `inputs`."""

    @functools.wraps(command)
    def collect(**arguments: Any) -> Any:
        inputs = Inputs(
            columns=dict(arguments.pop("column")),
            statuses=dict(arguments.pop("status")),
            currency=click.get_current_context().params.get("currency"),  # A model setting, so it stays there too.
            **{name: arguments.pop(name) for name in ("trades", *SIDE_FILES, "fix", *SPELLING)},
        )
        return command(inputs=inputs, **arguments)

    return stacked(*_PARAMETERS, fix_options)(collect)


def suspect_option(default: float) -> Callable[[Command], Command]:
    return option(
        "--suspect-fall",
        type=Number(0, 1, min_open=True),
        default=default,
        help="A stock that falls by more than this, and alone, is taken for a corporate action. 1 counts every fall.",
    )
