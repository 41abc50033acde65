"""`crowdix replay` on real trades, from start to exit, beside release 0.1.0."""

import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.results import Result, ratios
from benchmarks.rig import CROWDIX
from deploy.local import Missing
from deploy.local.release import ROOT, released

NEPSE = ROOT.parent / "shared" / "data" / "nepse"
REPEATS = 3


def _cost(program: Sequence[str], *files: Path | str) -> tuple[float, float]:
    """Runs a replay with `program`. Returns its processor seconds, and its peak memory in megabytes."""
    with tempfile.TemporaryDirectory() as out:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen([*program, "replay", *files, "--out", out], stdout=quiet, stderr=quiet)
        _, process.returncode, used = os.wait4(process.pid, 0)
    if process.returncode:
        raise RuntimeError(f"the replay of {files[0]} failed")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


def run() -> Iterator[Result]:
    if not NEPSE.is_dir():
        raise Missing(f"the real trades are not at {NEPSE}")
    programs = (CROWDIX,), released("0.1.0")
    for program in programs:  # Each compiles its kernel.
        _cost(program, NEPSE / "trades" / "2024-05-07.csv.gz")
    for name, trades in (("ten real days", "trades"), ("41 days of one-sided reports", "net-trades.csv.gz")):
        files = NEPSE / trades, "--prices", NEPSE / "closes.csv"
        runs = [[figure for program in programs for figure in _cost(program, *files)] for _ in range(REPEATS)]
        seconds, megabytes, old_seconds, old_megabytes = zip(*runs, strict=True)
        detail = f"{statistics.median(seconds):.1f} s of processor time, beside {statistics.median(old_seconds):.1f} s"
        yield Result(f"Replay of {name}", ratios(old_seconds, seconds), "times as fast as 0.1.0", detail, at_least=4)
        detail = f"{statistics.median(megabytes):.0f} MB, beside {statistics.median(old_megabytes):.0f} MB"
        yield Result("Its peak memory", ratios(megabytes, old_megabytes), "times as much", detail, at_most=1)
