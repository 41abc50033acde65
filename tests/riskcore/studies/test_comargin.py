from click.testing import CliRunner
from pytest import approx

from riskcore.studies.comargin import theoretical_performance
from streams.cli import crowdix


def test_all_six_blocks_are_the_slides_within_simulation_error():
    blocks = theoretical_performance(scenarios=400_000)
    assert [block.ours.shape for block in blocks] == [(5, 4)] * 6
    assert max(block.errors_apart.max() for block in blocks) < 4
    # Four independent members at 95%, by the binomial and the normal's partial mean.
    some, shortfall = 1 - 0.95**4, 4 * (0.103136 - 0.05 * 1.644854)
    assert blocks[0].ours[0] == approx([some, shortfall, 1 - 0.2 * 0.95**3 / some, shortfall / some], abs=0.003)


def test_command_prints_our_figures_beside_the_slides():
    result = CliRunner().invoke(crowdix, ["study", "comargin", "--scenarios", "200000"])
    assert result.exit_code == 0
    assert result.output.count("BNVaR") == 6 and ") / 1.170" in result.output and "of 120 figures" in result.output
