"""`python -m benchmarks [NAME...]` runs the named benchmarks, or all of them. Run nothing else meanwhile."""

import importlib
import logging
import multiprocessing
import os
import platform
import sys

from deploy.local import Missing

NAMES = (
    "kernel",
    "engine",
    "feeds",
    "plain",
    "options",
    "backlog",
    "latency",
    "memory",
    "scale",
    "compare",
    "replay",
    "files",
    "takeover",
    "studies",
    "awkward",
)


def _measure(name: str) -> None:
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # It logs each retry while a new topic finds its leader.
    try:
        for result in importlib.import_module(f"benchmarks.{name}").run():
            print(result, flush=True)
    except Missing as missing:
        print(f"{name}: not run: {missing}", flush=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark is called {min(unknown)}; there are {', '.join(NAMES)}")
    machine = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"{machine}. Median (lowest to highest).", flush=True)
    for name in sys.argv[1:] or NAMES:
        # Each in a process of its own: a child's peak memory starts at its parent's.
        process = multiprocessing.get_context("fork").Process(target=_measure, args=[name])
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(f"{name} failed")
