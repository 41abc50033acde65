"""`crowdix study`. Each experiment is a sub-command."""

import click

from streams.cli.study.comargin import comargin
from streams.cli.study.microsimulation import indicator, margin_strategies, stress_models


@click.group(commands=[comargin, stress_models, margin_strategies, indicator])
def study() -> None:
    """Run a paper's experiment, and print our figures beside the paper's."""
