"""`crowdix sample`, which writes the files of a small simulated market."""

from pathlib import Path

import click

from streams.cli.common.help import command
from streams.cli.common.options import FOLDER
from streams.errors import InputError


@command(example="sample market")
@click.argument("folder", type=FOLDER)
def sample(folder: Path) -> None:
    """Write a small simulated market into FOLDER, to try the other commands on."""
    from streams.simulation.sample import sample_files

    files = {folder / name: content.encode() for name, content in sample_files().items()}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path}: exists, and is not the sample's; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
            click.echo(f"Wrote {click.format_filename(path)}: {len(content.splitlines()):,} lines, all simulated")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
