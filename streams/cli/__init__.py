"""The `crowdix` command.

- `offline` has the commands that work on files or a simulation.
- `service` has those that run the service, feed it, read it and verify it.
- `operator` has those with which an operator works a running book.
- `study` has the papers' experiments.
- `common` has the options, help and output that commands share.

Every command's module is imported at the start, so each imports what is slow only when it runs. A command's docstring
is its --help.
"""

import atexit
import gc
import io
import sys

import click

from streams.cli.common.help import TaskGroupedCommands
from streams.cli.offline.calibrate import calibrate
from streams.cli.offline.compare import compare
from streams.cli.offline.demo import demo
from streams.cli.offline.explain import explain
from streams.cli.offline.inspect import inspect
from streams.cli.offline.replay import replay
from streams.cli.offline.sample import sample
from streams.cli.offline.schema import schema
from streams.cli.operator.call import call
from streams.cli.operator.close import close, correct_close
from streams.cli.operator.record import record
from streams.cli.operator.stress import stress
from streams.cli.operator.token import token
from streams.cli.operator.what_if import change_settings, what_if
from streams.cli.service.feed import feed
from streams.cli.service.run import run
from streams.cli.service.tail import tail
from streams.cli.service.verify import verify
from streams.cli.study.group import study
from streams.errors import CrowdixError

_OBJECTS_PER_COLLECTION = 50_000


@click.group(
    cls=TaskGroupedCommands,
    tasks={
        "Try it": (demo, sample),
        "Analyse a history": (inspect, replay, explain, calibrate, compare, study),
        "Run the service": (run, feed, tail, verify, token, schema),
        "Work a running book": (call, record, what_if, change_settings, close, correct_close, stress),
    },
    context_settings={"max_content_width": 120, "help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="crowdix")
def crowdix() -> None:
    """Crowded risk and margin for a clearing house, in real time.

    `crowdix COMMAND --help` shows a command's common options and an example.
    """


def _collect_seldom() -> None:
    """Makes the garbage collector run seldom, and skip its work at exit.

    Events come by the million and form no cycles. By default, looking for cycles takes a tenth of a run.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None, app: object = None) -> None:
    """Runs the command line, and turns a `CrowdixError` into one line and an exit code.

    `app` is the Faust app for `run` to use, when a user has added agents to it.
    """
    _collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):  # As on stderr: a name that the locale lacks must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        crowdix(arguments, prog_name="crowdix", obj=app)
    except CrowdixError as error:
        click.echo(f"crowdix: {error}", err=True)
        sys.exit(error.exit_code)
