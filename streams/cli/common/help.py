"""What --help shows: commands by task, and a command's common options by subject, with an example."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import Any

import click

from riskcore.settings import Settings

_SHOWS_ALL = "shows all options"
_OWN = "Options"
_COMMON_SETTINGS = ("currency", "timezone", "settlement_days", "margin_method", "margin_scale")
# For each subject, the options that --help shows, and those that only --help-all does. A star stands for any ending.
_SUBJECTS = {
    _OWN: ("", "skip-* event-timeout snapshot-seconds retention-days partitions"),
    "Input files": ("prices collateral instruments rates", "positions dividends events"),
    "How files are read": (
        "column where date-order decimal",
        "status side ignore-column invert-rates encoding sheet contract-names",
    ),
    "FIX": ("", "fix-*"),
    "Kafka": ("kafka book", "kafka-* replicas min-in-sync"),
    "Redis": ("redis", "redis-*"),
    "HTTP": ("host http-users http-operator", "http-*"),
    "Model settings": (" ".join(_COMMON_SETTINGS), " ".join(Settings.__struct_fields__)),
}


class Command(click.Command):
    """A command whose --help shows an example and the common options by subject, and whose --help-all shows all."""

    def __init__(self, *arguments: Any, example: str, **attributes: Any) -> None:
        super().__init__(*arguments, **attributes)
        self.example = example
        self._help_all = click.Option(
            ["--help-all"],
            is_flag=True,
            is_eager=True,
            expose_value=False,
            callback=_show_all,
            help="Show every option.",
        )

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), self._help_all]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            formatter.write(f"  crowdix {self.example}\n")
        sections = defaultdict[str, list[tuple[str, str]]](list)
        left_out = 0
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                subject, is_common = _subject_of(parameter.opts[0].removeprefix("--"))
                if not is_common and not ctx.meta.get(_SHOWS_ALL):
                    left_out += 1
                elif parameter is not self._help_all:
                    sections[subject].append(record)
        for subject in (each for each in _SUBJECTS if each in sections):
            with formatter.section(subject):
                formatter.write_dl(sections[subject])
        if left_out:
            formatter.write(f"\n--help-all shows {left_out} more options.\n")


class TaskGroupedCommands(click.Group):
    """A group whose --help lists its commands under the task that each serves."""

    def __init__(self, name: str, tasks: Mapping[str, Sequence[click.Command]], **attributes: Any) -> None:
        super().__init__(name, commands=[each for of_task in tasks.values() for each in of_task], **attributes)
        self._tasks = tasks

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for task, commands in self._tasks.items():
            with formatter.section(task):
                formatter.write_dl([(f"{each.name:{width}}", each.get_short_help_str(200)) for each in commands])


command = partial(click.command, cls=Command)


def _subject_of(flag: str) -> tuple[str, bool]:
    """Returns an option's subject, and whether it is common. An unlisted one is the command's own, and common."""
    for subject, lists in _SUBJECTS.items():
        for names, is_common in zip(lists, (True, False), strict=True):
            if any(fnmatchcase(flag, name) for name in names.replace("_", "-").split()):
                return subject, is_common
    return _OWN, True


def _show_all(context: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked and not context.resilient_parsing:
        context.meta[_SHOWS_ALL] = True
        click.echo(context.get_help())
        context.exit()
