"""`python -m benchmarks [NAME...]`. Run nothing else meanwhile."""

import importlib
import logging
import os
import platform
import sys

from deploy.local import Missing

NAMES = ("kernel", "engine", "backlog", "latency", "memory", "scale", "compare", "files", "takeover", "studies")

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark is called {min(unknown)}; there are {', '.join(NAMES)}")
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # It logs each retry while a new topic finds its leader.
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}. Median (lowest to highest).")
for name in sys.argv[1:] or NAMES:
    try:
        for result in importlib.import_module(f"benchmarks.{name}").run():
            print(result, flush=True)
    except Missing as missing:
        print(f"{name}: not run: {missing}")
