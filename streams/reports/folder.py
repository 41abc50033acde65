"""An output folder that holds a run's whole result or none of it."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from streams.errors import CrowdixError, InputError


@contextmanager
def staged(out: Path, names: Sequence[str], inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Gives a temporary folder in which to write `names`. They move into `out`, in order, if the block succeeds.

    Earlier files of those names are deleted first: after a failure they would pass for this run's. Raises `InputError`
    if one of `inputs` would be written over.
    """
    targets = [out / name for name in names]
    for path in inputs:
        if path.resolve() in [out.resolve(), *(target.resolve() for target in targets)]:
            raise InputError(f"{path}: is input, and the results would be written over it; choose another --out")
    try:
        out.mkdir(parents=True, exist_ok=True)
        for target in reversed(targets):
            target.unlink(missing_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out) as stage:
            yield Path(stage)
            for target in targets:
                (Path(stage) / target.name).replace(target)
    except OSError as error:
        raise CrowdixError(f"{out}: cannot write the results: {error.strerror or error}") from None
