"""`crowdix study`. Each experiment is a sub-command."""

import click

from streams.cli.microsimulation import indicator, margin_strategies, stress_models
from streams.cli.study_comargin import comargin


@click.group()
def study() -> None:
    """Run a paper's experiment, and print our figures beside the paper's."""


study.add_command(comargin)
study.add_command(stress_models)
study.add_command(margin_strategies)
study.add_command(indicator)
