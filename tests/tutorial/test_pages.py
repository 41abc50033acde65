import re
import sys
from pathlib import Path

import numpy as np
import pytest

import riskcore
from tests.support.manual import ROOT
from tests.tutorial.page import NOTEBOOK, TUTORIAL, alike, notebook_as_run, tutorial_as_run

PROGRAMS = Path(sys.executable).parent


@pytest.mark.slow
def test_tutorial_shows_what_its_commands_print(tmp_path, kafka_address, redis_server):
    assert alike(tutorial_as_run(PROGRAMS, tmp_path, kafka_address, redis_server.url)) == alike(TUTORIAL.read_text())


def test_notebooks_example_shows_what_it_prints(tmp_path):
    assert notebook_as_run(PROGRAMS, tmp_path) == NOTEBOOK.read_text()


def test_four_members_have_the_figures_on_the_page():
    rows = re.findall(r"(?m)\| ([\d.]+) \| ([\d.]+) \|$", (ROOT / "docs" / "concepts.md").read_text())
    spread, crowded = np.array([[1, -1, 0, 0], [0, 0, 1, -1]]), np.array([[1, -1, 1, -1]])
    for shown, positions in zip(zip(*rows, strict=True), (spread, crowded), strict=True):
        each = riskcore.crowding(positions.T @ positions)
        figures = each.member_sigma[0], each.mean_exposure, each.std_exposure, each.crowdix, each.margin_a
        assert shown == tuple(f"{figure:.2f}" for figure in figures)
