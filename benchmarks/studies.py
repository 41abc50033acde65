"""Each microsimulation at the paper's size, from the command to its report. The market is simulated."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.results import Result

REPETITIONS = 3


def _seconds_and_megabytes(name: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-c", "from streams.cli import main; main()", "study", name, "--out", out]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            errors = process.stderr.read() if process.stderr else b""
            # Only wait4 gives the peak memory of this one child.
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"crowdix study {name} failed: {errors.decode()}")
        return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def run() -> Iterator[Result]:
    for name in ("stress-models", "margin-strategies"):
        seconds, megabytes = zip(*(_seconds_and_megabytes(name) for _ in range(REPETITIONS)), strict=True)
        detail = "300 clients and 100 paths on a simulated market"
        yield Result(f"crowdix study {name}", seconds, "s", detail, at_most=60)
        yield Result("Its peak memory", megabytes, "MB", "resident", at_most=2_000)
