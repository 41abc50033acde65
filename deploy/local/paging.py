"""Alertmanager, and the pager that it calls."""

import shutil
import sys
from pathlib import Path

from deploy import pager
from deploy.local.ports import HOST
from deploy.local.programs import find_program
from deploy.local.web import WebService


def find_alertmanager() -> Path:
    """Returns the path of Alertmanager, under its own name or Debian's. Raises `Missing` if there is none."""
    return Path(shutil.which("alertmanager") or find_program("prometheus-alertmanager"))


class Alertmanager(WebService):
    """An Alertmanager at `url` that follows the `config` file."""

    def __init__(self, folder: Path, port: int | None = None, *, config: Path) -> None:
        super().__init__(folder, port)
        self.config = config

    def _prepare(self) -> list[str | Path]:
        return [
            find_alertmanager(),
            f"--config.file={self.config}",
            f"--storage.path={self.folder / 'data'}",
            f"--web.listen-address={self.address}",
            "--cluster.listen-address=",  # Or it would listen for peers on every interface.
        ]


class Pager(WebService):
    """The webhook of `deploy.pager` as a service, whose pages are read back from its log."""

    ready_path = "/"
    _bytes_read = 0

    def new_pages(self) -> list[str]:
        """Returns the lines that the pager has printed since the last call, or since it started."""
        with self.log.open("rb") as log:
            log.seek(self._bytes_read)
            lines = [line for line in log if line.endswith(b"\n")]
        self._bytes_read += sum(map(len, lines))
        return [line.decode().rstrip() for line in lines]

    def _prepare(self) -> list[str | Path]:
        self._bytes_read = self.log.stat().st_size if self.log.exists() else 0
        return [sys.executable, pager.__file__, HOST, str(self.port)]
