"""`python -m tests.failures --faults 50 --seed 1`."""

import argparse
import shutil
import tempfile
from pathlib import Path

from tests.failures.run import run

parser = argparse.ArgumentParser(prog="python -m tests.failures", description="Break a book under load, and check it.")
parser.add_argument("--faults", type=int, default=50)
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()

folder = Path(tempfile.mkdtemp(prefix="crowdix-failures-"))
print(f"Logs and data are in {folder}, and stay there if the run fails.", flush=True)
run(folder, arguments.faults, arguments.seed)
shutil.rmtree(folder)
