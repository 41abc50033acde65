"""A released Crowdix, taken from the repository's history."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from deploy.local.programs import Missing

ROOT = Path(__file__).parents[2]
COMMITS = {"0.1.0": "c56f725"}


def released(version: str, script: str = "from streams.cli import main; main()") -> tuple[str, ...]:
    """Returns the command that runs `script` on the code of that release. By default the script is `crowdix`.

    The release's files are kept in the user's cache between runs, and with them its compiled kernel.
    """
    cache = Path.home() / ".cache" / "crowdix"
    if not (folder := cache / f"release-{version}").exists():
        cache.mkdir(parents=True, exist_ok=True)
        command = ["git", "-C", str(ROOT), "archive", COMMITS[version], "riskcore", "streams"]
        if not (ROOT / ".git").exists() or (archive := subprocess.run(command, capture_output=True)).returncode:
            raise Missing(f"release {version} is not in this checkout's history")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(unfinished := tempfile.mkdtemp(dir=cache), filter="data")
        Path(unfinished).rename(folder)
    # -S leaves out the site's import hooks, one of which would find this checkout's modules where the release has none.
    paths = [str(folder), *(path for path in sys.path if not Path(path).is_relative_to(ROOT) or "-packages" in path)]
    return sys.executable, "-S", "-c", f"import sys; sys.path[:] = {paths!r}\n{script}"
