"""The arguments and options of every command that reads files."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, get_args

import click

from riskcore.events import Side
from streams.cli.common.options import INPUT, Command, Number, option, stacked
from streams.inputs.contracts import Naming
from streams.inputs.files import Inputs
from streams.inputs.files.inputs import ACTIONS, Where
from streams.inputs.files.values.spellings import DATE_ORDERS, DECIMAL_MARKS
from streams.inputs.fix.dialect import Dialect, LegsFrom

SIDE_FILES = ("prices", "collateral", "instruments", "rates", "positions", "dividends", "events")
"""The options that name files besides TRADES."""
DERIVATIVES_WITH_FILES = "--derivatives is for the simulated market; with files, give the terms in --instruments"
SPELLING = ("decimal", "date_order", "encoding", "sheet")
"""The options that `spelling_options` adds, named as the fields of `Inputs` are."""


class ColumnMapping(click.ParamType):
    """Parses FIELD=NAME into a field and the column that holds it."""

    name = "FIELD=NAME"
    envvar_list_splitter = ";"  # Column names hold spaces.

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, str]:
        field, equals, column = value.partition("=")
        if not equals:
            self.fail(f"{value!r} is not FIELD=NAME, such as price=Rate", param, ctx)
        return field.strip().lower().replace("-", "_"), column.strip()


class _Meaning(click.ParamType):
    """Parses WORD=MEANING into a word that the files use and what it means, which must be one of `meanings`."""

    envvar_list_splitter = ";"

    def __init__(self, name: str, meanings: Sequence[str]) -> None:
        self.name = name
        self._meanings = meanings

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> tuple[str, str]:
        word, equals, meaning = value.rpartition("=")
        if not equals or meaning.strip().lower() not in self._meanings:
            self.fail(f"{value!r} is not {self.name}, with one of {', '.join(self._meanings)}", param, ctx)
        return word, meaning.strip().lower()


class _WhereOption(click.ParamType):
    """Parses COLUMN=VALUE or COLUMN!=VALUE into a filter on rows."""

    name = "COLUMN=VALUE"
    envvar_list_splitter = ";"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> Where:
        if not (found := re.fullmatch(r"(.+?)(!?)=(.*)", value)):
            self.fail(f"{value!r} is not COLUMN=VALUE or COLUMN!=VALUE, such as SERIES=EQ", param, ctx)
        return Where(found[1].strip(), found[3].strip(), keeps=not found[2])


class _Heading(click.types.StringParamType):
    """A column's name. It may hold spaces, so a variable separates several names with semicolons."""

    name = "NAME"
    envvar_list_splitter = ";"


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
    _repeatable(
        "--status",
        type=_Meaning("WORD=ACTION", ACTIONS),
        help=f"What a trade's status means: {', '.join(ACTIONS)}. Repeatable.",
    ),
    _repeatable(
        "--column",
        type=ColumnMapping(),
        help="A field's column, by name or number: price=Rate, prices.date=1. Repeatable.",
    ),
    _repeatable(
        "--ignore-column", type=_Heading(), help="A column that changes nothing, whatever it seems. Repeatable."
    ),
    _repeatable(
        "--side", type=_Meaning("CODE=SIDE", get_args(Side)), help="What a side's code means: K=buy. Repeatable."
    ),
    _repeatable("--where", type=_WhereOption(), help="Read only such rows: SERIES=EQ, prices.Board!=ODD. Repeatable."),
    option(
        "--invert-rates/--no-invert-rates",
        default=None,
        show_default=False,
        help="Rates are the units that one of --currency buys, as the ECB gives them.",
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
    @option(
        "--fix-account-role",
        type=click.IntRange(min=1),
        help="The PartyRole of a side's account, such as 24 or 38.  [default: Account (1)]",
    )
    @option(
        "--fix-legs-from",
        type=click.Choice(get_args(LegsFrom)),
        default=Dialect.legs_from,
        help="Book a spread from the legs within its report (strategy), or from a report for each leg (reports).",
    )
    @_repeatable("--fix-ignore-tag", type=click.IntRange(min=1), help="A FIX tag to pass over. Repeatable.")
    @option(
        "--contract-names",
        type=click.Choice(get_args(Naming)),
        default=Dialect.contract_names,
        help="Whether a contract is named by its symbol alone, or with its terms. auto goes by the look of the symbol.",
    )
    @functools.wraps(command)
    def collect(**arguments: Any) -> Any:
        role, id_tag, legs_from = (arguments.pop(f"fix_{name}") for name in ("party_role", "id_tag", "legs_from"))
        ignored = frozenset(arguments.pop("fix_ignore_tag"))
        naming = arguments.pop("contract_names")
        dialect = Dialect(role, id_tag, legs_from, ignored, naming, arguments.pop("fix_account_role"))
        return command(fix=dialect, **arguments)

    return collect


def input_options(command: Command) -> Command:
    """Adds TRADES... and the options about files. The command gets them all as `inputs`."""

    @functools.wraps(command)
    def collect(**arguments: Any) -> Any:
        inputs = Inputs(
            columns=dict(arguments.pop("column")),
            statuses=dict(arguments.pop("status")),
            sides=dict(arguments.pop("side")),
            ignored_columns=arguments.pop("ignore_column"),
            currency=click.get_current_context().params.get("currency"),  # A model setting, so it stays there too.
            **{
                name: arguments.pop(name) for name in ("trades", *SIDE_FILES, "fix", "where", "invert_rates", *SPELLING)
            },
        )
        return command(inputs=inputs, **arguments)

    return stacked(*_PARAMETERS, fix_options)(collect)


def suspect_option(default: float) -> Callable[[Command], Command]:
    """Returns a decorator that adds --suspect-fall with this default."""
    return option(
        "--suspect-fall",
        type=Number(0, 1, min_open=True),
        default=default,
        help="A stock that falls by more than this, and alone, is taken for a corporate action. 1 counts every fall.",
    )
