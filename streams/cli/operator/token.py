"""`crowdix token`, which makes a named token for the board and the API."""

from pathlib import Path
from typing import get_args

import click

from streams.cli.common.help import command
from streams.cli.common.options import NAME, config_option, option
from streams.cli.common.terminal import note
from streams.security.users import Role, User, add_user


@command(example="token anna --as operator --http-users users.toml")
@click.argument("name", type=NAME)
@click.option("--as", "role", type=click.Choice(get_args(Role)), required=True, help="The token's role.")
@click.option("--of", "member", type=NAME, metavar="MEMBER", help="For the role member: whose figures it sees.")
@option("--http-users", type=click.Path(dir_okay=False, path_type=Path), required=True, help="The file to add it to.")
@config_option
def token(name: str, role: Role, member: str | None, http_users: Path) -> None:
    """Make a token for the board and the API, and print it. Actions that are taken with it bear NAME.

    The file keeps only its digest, and a running worker reads it at once. Delete the entry to withdraw the token.
    """
    if (role == "member") != (member is not None):
        raise click.UsageError("--as member and --of MEMBER go together")
    click.echo(add_user(http_users, User(name, role, member)))
    note(f"{name} is in {http_users} as {role}{f' {member}' if member else ''}. The token is not shown again.")
