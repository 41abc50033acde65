"""The cache of compiled code, on a small package of its own with the real `compiling` and `simd`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from riskcore.engine.handlers.runs import posting
from riskcore.kernel import arrays, charges, compiling, instructions, loops, options, simd
from riskcore.model import book, reference
from riskcore.state import ledger

FILES = {
    "__init__.py": "",
    "kernel/__init__.py": "",
    "far.py": "FAR = 100.0\nBY_NAME = 1000.0\n",
    "layout.py": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    used: float\n    other: float\n",
    "near.py": """
from riskcore.far import FAR
from riskcore.kernel.compiling import compiled
@compiled
def helper():
    return FAR + 10.0
""",
    "loop.py": """
from riskcore import far
from riskcore.kernel.compiling import compiled
from riskcore.kernel.simd import splat, total
from riskcore.layout import Pair
from riskcore.near import helper
@compiled
def loop(pair: Pair):
    return helper() + far.BY_NAME + total(splat(3.0) - 2.0) + pair.used
""",
}
CALL = "from riskcore.loop import *; print(loop(Pair(used=0.5, other=0.25)), bool(loop.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    (tmp_path / "riskcore" / "kernel").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "riskcore" / name).write_text(text)
    for module in (compiling, simd):
        shutil.copy(module.__file__, tmp_path / "riskcore" / "kernel")
    return tmp_path / "riskcore"


def call(package, first="pass", **variables):
    """The result, and whether it came from the cache."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", f"{first}; {CALL}"]
    done = subprocess.run(command, cwd=package.parent, env=environment, capture_output=True, text=True, timeout=120)
    assert done.stderr == ""
    return done.stdout.split()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_cache_follows_every_constant_function_and_layout_in_other_files_and_nothing_else(package):
    assert call(package) == ["1118.5", "False"]
    edit(package / "far.py", "FAR", "UNUSED = 1\nFAR")
    assert call(package) == ["1118.5", "True"]
    for name, old, new, result in [
        ("far.py", "FAR = 100", "FAR = 200", "1218.5"),
        ("far.py", "BY_NAME = 1000", "BY_NAME = 2000", "2218.5"),
        ("near.py", "10.0", "20.0", "2228.5"),
        ("kernel/simd.py", '"fsub"', '"fadd"', "2260.5"),
        ("layout.py", "used: float\n    other", "other: float\n    used", "2260.5"),
    ]:
        edit(package / name, old, new)
        assert call(package) == [result, "False"], name


@pytest.mark.slow
def test_with_no_folder_to_write_in_it_compiles_without_a_cache(package):
    (file := package / "__pycache__").touch()  # Not even root can write below a file.
    assert call(package, HOME=str(file), XDG_CACHE_HOME=str(file)) == ["1118.5", "False"]


@pytest.mark.slow
def test_folder_that_is_lost_after_the_import_is_no_error(package):
    lose = (
        "import riskcore.loop, shutil; shutil.rmtree('riskcore/__pycache__'); open('riskcore/__pycache__', 'w').close()"
    )
    assert call(package, lose) == ["1118.5", "False"]


@pytest.mark.parametrize(
    ("function", "files", "constants"),
    [
        (
            instructions.run,
            [instructions, loops, simd, arrays, charges, options],
            [arrays.UNDEFINED, book.ROUNDING, reference.FIT_TOLERANCE, loops._Q],
        ),
        (posting.post, [posting, options], [ledger.MAX_MILLIONTHS, ledger.MILLION, instructions.JUDGE]),
    ],
)
def test_real_loops_lead_to_their_files_and_constants(function, files, constants):
    wanted = {*(Path(each.__file__).read_text() for each in files), *map(repr, constants)}
    assert wanted <= set(compiling._ingredients(function, set()))
