"""The README and the docs, against the product."""

import json
import os
import re
import subprocess
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from riskcore import Settings, model
from riskcore.events import Event
from riskcore.outputs import RejectReason
from tests.support.manual import ROOT, example
from tests.support.service import CROWDIX

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_readmes_examples_on_files_run(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{Path(CROWDIX).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["sh", "-ec", example("crowdix replay")]
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
    assert "120 trades accepted, 0 rejected" in run.stderr
    assert len((tmp_path / "results" / "daily.csv").read_text().splitlines()) == 1 + 4
    assert "CoMargin" in (tmp_path / "comparison" / "report.html").read_text()


def test_every_make_target_that_the_manual_names_exists():
    named = {
        target for page in PAGES for target in re.findall(r"(?m)(?:^|`)make ([a-z-]+)(?:`| +#|$)", page.read_text())
    }
    assert {"demo", "test"} <= named <= set(re.findall(r"(?m)^([a-z-]+):", (ROOT / "Makefile").read_text()))


def test_python_example_runs(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "architecture.md").read_text(), re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.startswith("opened 639.")


def test_manual_lists_every_setting_with_its_default_and_every_event_and_reason():
    rows = re.findall(r"(?m)^\| `(\w+)` \| `(.*?)` \|", (ROOT / "docs" / "settings.md").read_text())
    defaults = {name: getattr(Settings(), name) for name in Settings.__struct_fields__}
    assert {name: json.loads(default) for name, default in rows} == defaults
    events = (ROOT / "docs" / "events.md").read_text()
    names = [*(kind.__struct_config__.tag for kind in get_args(Event)), *RejectReason]
    assert [name for name in names if f"`{name}`" not in events] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_path_that_the_manual_names_exists_and_architecture_names_every_layer():
    def paths(page):
        return set(re.findall(r"`((?:crowdix|riskcore|streams|tests)/[\w/.]*)`", page.read_text()))

    assert [path for page in PAGES for path in paths(page) if not (ROOT / path).exists()] == []
    layers = {
        f"{path.parent.relative_to(ROOT)}/"
        for name in ("riskcore", "streams")
        for path in (ROOT / name).glob("*/__init__.py")
    }
    assert layers <= paths(ROOT / "docs" / "architecture.md")


def test_upgrades_page_has_this_model():
    rows = re.findall(r"(?m)^\| (\d+) \| ([\d.]+) \|", (ROOT / "docs" / "upgrades.md").read_text())
    assert [int(version) for version, _ in rows] == list(range(1, model.VERSION + 1))


def test_agent_in_the_manual_is_that_of_the_example_which_is_run():
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "agents.md").read_text(), re.DOTALL)
    assert code[code.index("    async for") :] in (ROOT / "examples" / "desk.py").read_text()


def test_a_wheel_would_hold_every_file_of_the_packages():
    (patterns,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-data"].values()
    files = [path for name in ("crowdix", "riskcore", "streams") for path in (ROOT / name).rglob("*") if path.is_file()]
    data = [path for path in files if path.suffix != ".py" and "__pycache__" not in path.parts]
    assert data
    packages = [path.parent for path in files if path.name == "__init__.py"]
    packed = {path for package in packages for pattern in patterns for path in package.glob(pattern)}
    assert set(data) - packed == set()
