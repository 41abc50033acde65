"""Starts child processes that, on Linux, die with their parent even when it is killed with SIGKILL.

The child first runs this file as a script, which asks the kernel for the signal and then becomes the real program.
A `preexec_fn` could ask too, but may deadlock in a parent that has threads.
"""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_PR_SET_PDEATHSIG = 1

# The kernel sends the signal when the *thread* that forked ends, so fork from one that lasts as long as the process.
_forker = ThreadPoolExecutor(max_workers=1, thread_name_prefix="tether")


def spawn(command: Sequence[str | Path], log: Path) -> subprocess.Popen[bytes]:
    """Runs the command with its output appended to `log`.

    It gets a session of its own: Ctrl-C reaches only the parent, which then stops its children in order.
    """
    tethered = [sys.executable, "-I", "-S", __file__, str(os.getpid()), *map(str, command)]

    def fork() -> subprocess.Popen[bytes]:
        with log.open("ab") as output:
            return subprocess.Popen(
                tethered, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
            )

    return _forker.submit(fork).result()


def _become(command: list[str], parent_pid: int) -> None:
    """Asks the kernel to kill this process when its parent dies, and then replaces it with `command`."""
    if sys.platform == "linux" and ctypes.CDLL(None, use_errno=True).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL) != 0:
        raise OSError(ctypes.get_errno(), "prctl(PR_SET_PDEATHSIG) failed")
    # A parent that died before the request above will never trigger it.
    if os.getppid() == parent_pid:
        os.execvp(command[0], command)


if __name__ == "__main__":
    _become(sys.argv[2:], parent_pid=int(sys.argv[1]))
