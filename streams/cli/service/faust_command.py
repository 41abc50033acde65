"""`faust -A crowdix.app worker` is `crowdix run` with no flags: its options come from CROWDIX_* and the config file."""

import logging
from typing import Any, NoReturn

import click
import faust

from streams.cli import crowdix, main
from streams.cli.service.run import LOG_FORMAT, run
from streams.service.faust.app import BookApp


def configured_app() -> BookApp:
    """A user's agents need the book's name at import. Any fault in the options waits until the worker starts."""
    options = run.make_context("run", [], parent=click.Context(crowdix), resilient_parsing=True).params
    return BookApp(options["book"] or "main", options["kafka"] or "unknown", Worker=_RunCommand)


class _RunCommand(faust.Worker):
    def __init__(self, app: BookApp, *services: Any, **options: Any) -> None:
        app.conf.web_enabled = False  # Or the banner would name Faust's own web server, where the board is another.
        super().__init__(app, *services, **options)

    def execute_from_commandline(self) -> NoReturn:
        logfile = self.logfile if isinstance(self.logfile, str) else None
        logging.basicConfig(format=LOG_FORMAT, level=str(self.loglevel or "warning").upper(), filename=logfile)
        main(["run"], self.app)
        raise SystemExit
