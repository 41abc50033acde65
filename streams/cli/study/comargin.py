"""`crowdix study comargin`, which reproduces Cruz Lopez's table of margin methods."""

import click

from streams.cli.common.help import command


@command(example="study comargin --scenarios 1000000")
@click.option(
    "--scenarios",
    type=click.IntRange(200_000, 100_000_000),
    default=2_000_000,
    show_default=True,
    help="Scenarios for each block of the table.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Seed of the scenarios.")
def comargin(scenarios: int, seed: int) -> None:
    """Cruz Lopez's "Theoretical Performance" table: five margin methods on four members."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from riskcore.studies.comargin import MEASURES, METHODS, theoretical_performance

    blocks = theoretical_performance(scenarios, seed)
    # Wide, because a table that is squeezed to fit has its numbers cut short.
    console = Console(markup=False, highlight=False, width=1_000)
    console.print(f"Margins at 95%, {scenarios:,} scenarios a block. Each cell: ours (standard error) / the slides'.")
    for block in blocks:
        model = (
            f"Student t with {block.degrees_of_freedom} degrees of freedom" if block.degrees_of_freedom else "Normal"
        )
        columns = (Column(name, justify="right") for name in MEASURES)
        table = Table("Method", *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for method, *row in zip(METHODS, block.ours, block.standard_errors, block.published, strict=True):
            table.add_row(method, *("{:.3f} ({:.4f}) / {:.3f}".format(*cell) for cell in zip(*row, strict=True)))
        console.print(f"\n{model}, correlation {block.correlation:g}", table)

    apart = [errors for block in blocks for errors in block.errors_apart.flat]
    largest = max(abs(block.ours - block.published).max() for block in blocks)
    console.print(
        f"\n{sum(errors <= 3 for errors in apart)} of {len(apart)} figures are within the slides' rounding and 3 of our"
        f" standard errors. The largest difference is {largest:.3f}."
        "\nThe slides' figures have a simulation error too, which they do not state."
    )
