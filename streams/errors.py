"""Failures that end a command with one clear line and no traceback."""


class CrowdixError(Exception):
    """The job cannot go on. The message says what happened and what to do."""

    exit_code = 1


class InputError(CrowdixError):
    """The input as a whole cannot be used. The message names the place, the cause and the flag that settles it."""

    exit_code = 2
