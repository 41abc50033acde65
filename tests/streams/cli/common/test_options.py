import subprocess
import sys

import pytest
from click.testing import CliRunner

from streams.cli import crowdix


@pytest.mark.parametrize(
    "words",
    [
        "feed --speed",
        "feed --seconds",
        "demo --speed",
        "compare --coverage",
        "close 2024-05-13 --timeout",
        "run --snapshot-seconds",
    ],
)
def test_nan_is_no_number(words):
    result = CliRunner().invoke(crowdix, [*words.split(), "nan"])
    assert result.exit_code == 2
    assert "'nan' is not a number" in result.stderr


@pytest.mark.parametrize("module", ["riskcore.events", "streams.cli", "streams.service.client.clients"])
def test_help_and_the_kafka_clients_wait_for_no_numerical_library(module):
    script = f"import sys, {module}; print(*{{'numba', 'numpy', 'scipy', 'faust', 'polars'}} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
