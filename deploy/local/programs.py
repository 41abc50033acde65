"""Finds the programs that pip cannot install."""

import shutil
from pathlib import Path

_WHAT_TO_INSTALL = {
    "java": "Java 17 or later (Debian: apt-get install default-jre-headless)",
    "mvn": "Maven (Debian: apt-get install maven)",
    "promtool": "Prometheus (Debian: apt-get install prometheus)",
}


class Missing(Exception):
    """Something that is needed is not on this machine. The message says what."""


class MissingProgram(Missing):
    """A program is not installed, or is too old. The message says what to install."""

    def __init__(self, program: str, problem: str = "is not on PATH") -> None:
        remedy = _WHAT_TO_INSTALL.get(program, f"it (Debian: apt-get install {program})")
        super().__init__(f"{program} {problem}; install {remedy}")


def find_program(name: str) -> Path:
    """Returns the path of a program on PATH. Raises `Missing` if it is not there."""
    found = shutil.which(name)
    if found is None:
        raise MissingProgram(name)
    return Path(found)
