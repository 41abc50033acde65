"""Parses the keywords of `crowdix.replay` with the options of `crowdix replay`, so that the two can never differ."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from streams.cli.common.inputs import SIDE_FILES, input_options
from streams.cli.common.options import config_option, did_you_mean, model_options, option_keys
from streams.errors import InputError
from streams.inputs.files import Inputs
from streams.inputs.files.formats.frames import as_source
from streams.inputs.files.inputs import Files


# This command is never offered to users. It only holds the options, and returns their parsed values.
@click.command()
@input_options
@config_option
@model_options
def _options(inputs: Inputs, changes: dict[str, object]) -> tuple[Inputs, dict[str, object]]:
    return inputs, changes


for _parameter in _options.params:
    _parameter.envvar = None  # A notebook's results must follow from its own text.


def parse(keywords: Mapping[str, Any]) -> tuple[Inputs, dict[str, object]]:
    """Returns the inputs, and the model settings that were given. A keyword that is None counts as not given."""
    given = {key: value for key, value in keywords.items() if value is not None}
    files = {key: _files(key, given.pop(key)) for key in ("trades", *SIDE_FILES) if key in given}
    for key in sorted(keywords.keys() - {"trades", *option_keys(_options)}):
        raise TypeError(f"replay() has no keyword {key!r}{did_you_mean(key, option_keys(_options))}")
    try:
        with _options.make_context("replay", [flag for item in given.items() for flag in _flags(*item)]) as context:
            inputs, changes = _options.invoke(context)
    except click.ClickException as error:
        raise InputError(error.format_message()) from None
    return replace(inputs, **files), changes


def _files(key: str, value: Any) -> Files:
    """Returns the paths and frames that one keyword names. Each frame gets a name, for use in messages."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    found = []
    for number, item in enumerate(items, 1):
        name = f"the {key} frame" + f" {number}" * (len(items) > 1)
        if not (source := Path(item) if isinstance(item, str | os.PathLike) else as_source(name, item)):
            raise TypeError(
                f"{key} must be a path, a Polars or pandas frame, or a list of those, not {type(item).__name__}"
            )
        found.append(source)
    return tuple(found)


def _flags(key: str, value: Any) -> Iterator[str]:
    """Yields the command-line arguments that mean the same as one keyword."""
    name = key.replace("_", "-")
    if isinstance(value, bool) and any(getattr(each, "is_flag", False) for each in _options.params if each.name == key):
        yield f"--{name}" if value else f"--no-{name}"
    elif isinstance(value, Mapping):
        yield from (f"--{name}={left}={'' if right is None else right}" for left, right in value.items())
    else:
        yield from (f"--{name}={each}" for each in (value if isinstance(value, list | tuple) else [value]))
