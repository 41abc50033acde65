"""The life of one server process: start, stop, and the faults that tests inflict on it."""

import signal
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from deploy.local.ports import HOST, free_port, is_free, is_listening
from deploy.local.tether import spawn

_START_SECONDS = 120
_STOP_SECONDS = 20
_POLL_SECONDS = 0.05
_LOG_TAIL_LINES = 25


class StartFailed(Exception):
    """A service did not come up. The message says why."""


class Service(ABC):
    """A server on a loopback port, with all its files in one folder. A restart keeps both the port and the files."""

    def __init__(self, folder: Path, port: int | None = None) -> None:
        self.name = type(self).__name__
        self.folder = folder.resolve()
        self.port = free_port() if port is None else port
        self.log = self.folder / f"{self.name.lower()}.log"
        self._process: subprocess.Popen[bytes] | None = None

    @abstractmethod
    def _prepare(self) -> Sequence[str | Path]:
        """Writes what the server needs into the folder, and returns the command that runs it."""

    @abstractmethod
    def _answers(self) -> bool:
        """Whether the server, whose port is open, serves a real request."""

    @property
    def address(self) -> str:
        return f"{HOST}:{self.port}"

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Starts the server and waits until it answers.

        Raises `Missing` or `StartFailed`, and then leaves nothing running.
        """
        # Otherwise another program on the port would pass for our server.
        if not is_free(self.port):
            raise StartFailed(f"{self.name} cannot start: {self.address} is taken; stop what listens there")
        self.folder.mkdir(parents=True, exist_ok=True)
        self._process = spawn(self._prepare(), self.log)
        try:
            self._wait_for_answer(self._process)
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Asks the server to end, even if it is frozen, and kills it if it does not."""
        if self._process is None:
            return
        try:
            self._process.terminate()
            self.thaw()
            self._process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            pass
        finally:
            self.kill()

    def kill(self) -> None:
        """Ends the server with SIGKILL, as a crash would."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            self._process = None

    def freeze(self) -> None:
        """Suspends the server until `thaw`: its connections stay open and nothing answers."""
        self._signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def log_tail(self) -> str:
        lines = self.log.read_text(errors="replace").splitlines()
        return "\n".join([f"The end of {self.log}:", *lines[-_LOG_TAIL_LINES:]])

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _signal(self, number: signal.Signals) -> None:
        if self._process is None:
            raise RuntimeError(f"{self.name} is not running")
        self._process.send_signal(number)

    def _wait_for_answer(self, process: subprocess.Popen[bytes]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not (is_listening(self.port) and self._answers()):
            if process.poll() is not None:
                raise StartFailed(f"{self.name} exited with status {process.returncode}. {self.log_tail()}")
            if time.monotonic() > deadline:
                raise StartFailed(f"{self.name} did not answer within {_START_SECONDS} s. {self.log_tail()}")
            time.sleep(_POLL_SECONDS)
