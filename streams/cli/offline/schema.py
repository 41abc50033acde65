"""`crowdix schema`, which prints a JSON Schema or the OpenAPI description."""

import json

import click

from streams.cli.common.help import command


@command(example="schema margins")
@click.argument("name")
def schema(name: str) -> None:
    """Print the JSON Schema of a message, or the OpenAPI description of the HTTP API.

    NAME is events, risk, margins, alerts, rejects, explanation, scenario, what-if, member, settings or openapi.
    """
    from streams.web.openapi import description
    from streams.web.schemas import TYPES, json_schema

    if name not in (names := [*TYPES, "openapi"]):
        raise click.BadParameter(f"{name!r} is not one of {', '.join(names)}", param_hint="NAME")
    click.echo(json.dumps(description() if name == "openapi" else json_schema(name), indent=2))
