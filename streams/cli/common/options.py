"""Options that commands share. Each comes from its flag, else a CROWDIX_* variable, else the --config file."""

import datetime as dt
import difflib
import functools
import math
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
import msgspec
from click.core import ParameterSource

from riskcore.events import MAX_REASON_LENGTH
from riskcore.settings import Settings
from streams.errors import InputError
from streams.security.users import check_name

Command = Callable[..., Any]


class Number(click.FloatRange):
    """A float within a range, which must also be finite."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not math.isfinite(number := super().convert(value, param, ctx)):  # NaN is inside every range.
            self.fail(f"{value!r} is not a number", param, ctx)
        return number


def _time(text: str) -> dt.datetime:
    """Parses an ISO date and time. A date alone is refused."""
    with suppress(ValueError):
        if len(text) > len("2026-05-04"):
            return dt.datetime.fromisoformat(text)
    raise ValueError(f"{text!r} is not a time such as 2026-05-04T15:30")


def _reason(text: str) -> str:
    if len(text) > MAX_REASON_LENGTH:
        raise ValueError(f"it is longer than {MAX_REASON_LENGTH:,} characters")
    return text


REASON = click.types.FuncParamType(_reason)
REASON.name = "text"
NAME = click.types.FuncParamType(check_name)
POSITIVE = Number(min=0, min_open=True)
TIME = click.types.FuncParamType(_time)
TIME.name = "time"
DAY = click.DateTime(["%Y-%m-%d"])
FOLDER = click.Path(file_okay=False, path_type=Path)
# The reader says what is wrong with a path, in the same words as for a file in a folder.
INPUT = click.Path(path_type=Path, readable=False)


def option(flag: str, *names: str, **attributes: Any) -> Callable[[Command], Command]:
    """Returns a click option that also reads CROWDIX_<FLAG>, and shows its default."""
    attributes.setdefault("show_default", True)
    return click.option(flag, *names, envvar=variable_for(flag), **attributes)


def variable_for(flag: str) -> str:
    """Returns a flag's environment variable, such as CROWDIX_KAFKA_USER for --kafka-user."""
    return "CROWDIX_" + flag.split("/")[0].removeprefix("--").replace("-", "_").upper()


def stacked(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Combines decorators into one, as if they were written above each other in this order."""
    return lambda command: functools.reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def refuse_flags(*names: str, because: str) -> None:
    """Raises a usage error if one of these options was given on the command line.

    A value from a variable or the config file is let through, since those are shared with other commands, which do use
    it.
    """
    for name in names:
        if click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} {because}")


def config_option(command: Command) -> Command:
    """Adds --config FILE. One file serves all commands: its keys are the flags' names."""
    return option(
        "--config",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        is_eager=True,
        expose_value=False,
        callback=_load_config,
        help="TOML file of options, named as the flags are.",
    )(command)


def model_options(command: Command) -> Command:
    """Adds a flag for each model setting. The command gets those that were given, checked, as `changes`."""
    fields = msgspec.structs.fields(Settings)

    @functools.wraps(command)
    def collect(**arguments: Any) -> Any:
        given = {field.name: arguments.pop(field.name) for field in fields}
        changes = {name: value for name, value in given.items() if value is not None}
        try:
            Settings().changed(changes)
        except ValueError as error:
            raise InputError(f"bad setting: {error}") from None
        return command(changes=changes, **arguments)

    decorated: Command = collect
    for field in reversed(fields):
        kind = field.type.__origin__
        meta = field.type.__metadata__[0]
        if get_origin(kind) is Literal:
            kind = click.Choice(get_args(kind))
        name = field.name.replace("_", "-")
        flag = f"--{name}/--no-{name}" if kind is bool else f"--{name}"
        description = f"{meta.description}  [default: {field.default}]"
        decorated = option(flag, type=kind, default=None, show_default=False, help=description)(decorated)
    return decorated


def _load_config(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Makes the values in the --config file the command's defaults. Refuses a key that no command has."""
    if path is None:
        return
    try:
        content = path.read_bytes()
        table = tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path} line {line}: the text is not UTF-8; save the file as UTF-8") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as TOML: {error}") from None
    from streams.cli import crowdix  # One file serves all commands, and Python too.

    known = {key for command in _commands(crowdix) for key in option_keys(command)}
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key in sorted(values.keys() - known):
        raise InputError(f"{path}: {key!r} is not an option{did_you_mean(key, known)}")
    # As text, a value is checked like a flag's: 2.5 settlement days is an error, not 2.
    context.default_map = {
        name: _as_typed(values[key]) for key, name in option_keys(context.command).items() if key in values
    }


def _as_typed(value: object) -> str | list[str]:
    """Returns a TOML value as the text that would be typed on the command line."""
    return [str(item) for item in value] if isinstance(value, list) else str(value)


def _commands(command: click.Command) -> list[click.Command]:
    """Returns the command and all of its sub-commands, at any depth."""
    children = command.commands.values() if isinstance(command, click.Group) else ()
    return [command, *(descendant for child in children for descendant in _commands(child))]


def did_you_mean(key: str, known: Iterable[str]) -> str:
    """Returns the end of an error message that suggests the nearest known name, or "" if none is near."""
    return "".join(f"; did you mean {match!r}?" for match in difflib.get_close_matches(key, known, n=1))


def option_keys(command: click.Command) -> dict[str, str]:
    """Maps the key that each of the command's options has in a config file to the name of its parameter."""
    options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
    return {each.opts[0].removeprefix("--").replace("-", "_"): str(each.name) for each in options}


def pairs(texts: Iterable[str], flag: str, form: str) -> dict[str, str]:
    """Returns the values of a repeated NAME=VALUE option, by name. `flag` and `form` are for the error messages."""
    values: dict[str, str] = {}
    for text in texts:
        name, _, value = text.rpartition("=")
        if not name or name in values:
            raise InputError(f"{flag} names {name} twice" if name else f"{flag} {text!r} is not {form}")
        values[name] = value
    return values
