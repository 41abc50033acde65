"""Options for secrets and certificates. No flag takes a secret, because any user can read flags with `ps`."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from streams.cli.common.options import Command, option, stacked, variable_for
from streams.errors import InputError
from streams.security.secret import Secret
from streams.security.tls import Tls

_PEM = click.Path(exists=True, dir_okay=False, path_type=Path)


def secret_option(flag: str, what: str) -> Callable[[Command], Command]:
    """Returns a decorator that, for the flag `--x`, adds --x-file and also reads the variable CROWDIX_X.

    The command gets `x`, a `Secret` or None. `what` names the secret in the help.
    """
    variable = variable_for(flag)

    def read(_context: click.Context, _parameter: click.Parameter, path: str | None) -> Secret | None:
        text = os.environ.get(variable)
        if path is not None and text:
            raise InputError(f"both {variable} and {flag}-file are set; keep one")
        if path is not None:
            return _from_file(Path(path), f"{flag}-file")
        return _checked(text, variable) if text else None

    name = flag.removeprefix("--").replace("-", "_")
    description = f"Holds {what}. Or set {variable}."
    return option(f"{flag}-file", name, metavar="FILE", callback=read, show_default=False, help=description)


def tls_options(server: str) -> Callable[[Command], Command]:
    """Adds --SERVER-ca, -cert, -key and -key-password-file. The command gets `tls`, or None if none was given."""
    parameters = (
        option(f"--{server}-ca", type=_PEM, help="The authorities to trust, as PEM.  [default: the system's]"),
        option(f"--{server}-cert", type=_PEM, help="A client certificate, as PEM."),
        option(f"--{server}-key", type=_PEM, help="Its key, if that is a separate file."),
        secret_option(f"--{server}-key-password", "the password of an encrypted key"),
    )

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def collect(**arguments: Any) -> Any:
            given = [arguments.pop(f"{server}_{name}") for name in ("ca", "cert", "key", "key_password")]
            return command(tls=Tls(*given) if any(given) else None, **arguments)

        return stacked(*parameters)(collect)

    return decorate


def _from_file(path: Path, flag: str) -> Secret:
    # Errors name the flag and not the path, which by a common slip is the secret itself.
    try:
        text = path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{flag} cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{flag} is not UTF-8 text") from None
    return _checked(text, flag)


def _checked(text: str, source: str) -> Secret:
    """Returns the text as a secret, less its line ending. It must be one printable line."""
    text = text.rstrip("\r\n")
    if not text or not text.isprintable():
        raise InputError(f"{source} must hold one line of text, and nothing else")
    return Secret(text)
