"""`crowdix study`. Each experiment is a sub-command."""

import click


@click.group()
def study() -> None:
    """Run a paper's experiment, and print our figures beside the paper's."""
