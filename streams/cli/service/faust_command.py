"""Makes `faust -A crowdix.app worker` act as `crowdix run`, with its options from CROWDIX_* and the config file."""

import logging
from typing import Any, NoReturn

import click
import faust

from streams.cli import crowdix, main
from streams.cli.service.run import LOG_FORMAT, run
from streams.service.faust.app import BookApp


def configured_app() -> BookApp:
    """Returns the Faust app for the book that the variables or the config file name.

    A user's agents need the book's name at import, so the options are read here already. Any fault in them is reported
    only when the worker starts.
    """
    options = run.make_context("run", [], parent=click.Context(crowdix), resilient_parsing=True).params
    return BookApp(options["book"] or "main", options["kafka"] or "unknown", Worker=_RunCommand)


class _RunCommand(faust.Worker):
    """The worker that Faust's command line starts. It hands over to `crowdix run`."""

    def __init__(self, app: BookApp, *services: Any, **options: Any) -> None:
        app.conf.web_enabled = False  # Otherwise the banner would name Faust's web server, which is not the board.
        super().__init__(app, *services, **options)

    def execute_from_commandline(self) -> NoReturn:
        logfile = self.logfile if isinstance(self.logfile, str) else None
        logging.basicConfig(format=LOG_FORMAT, level=str(self.loglevel or "warning").upper(), filename=logfile)
        main(["run"], self.app)
        raise SystemExit
