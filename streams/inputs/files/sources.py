"""Finds the files that paths hold.

Folders are searched, and zip archives and compressed files are recognised by their content and opened.
"""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from streams.errors import InputError
from streams.inputs.files.cells import Row

MAX_NESTING = 4

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY|\x17rE)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_SYSTEM_FILE = re.compile(r"\.[^.].*|~\$.*|__MACOSX|Thumbs\.db|desktop\.ini")


@dataclass(frozen=True)
class Source:
    """One file's bytes, which can be read any number of times."""

    name: str
    opener: Callable[[], AbstractContextManager[IO[bytes]]] = BytesIO
    rows: Callable[[], Iterator[Row]] | None = None
    """Gives the rows of a table that is in memory, and so has no bytes."""

    def __str__(self) -> str:
        return self.name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Opens the bytes. A failure to open or read them becomes an InputError."""
        try:
            with self.opener() as stream:
                yield stream
        except _READ_ERRORS as error:
            raise InputError(f"{self.name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None

    def head(self, size: int = 8) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def find_sources(paths: Iterable[Path | Source]) -> Iterator[Source]:
    """Yields the files in the order of `paths`, and those within a folder or an archive in order of name."""
    for path in paths:
        if isinstance(path, Source):
            yield path
            continue
        found = [source for file in _files(path) for source in _unwrap(_source(file), MAX_NESTING)]
        if not found:
            raise InputError(f"{path}: holds no files")
        yield from found


def _files(path: Path) -> Iterator[Path]:
    """Yields the path itself or, for a folder, every file below it but hidden and system files."""
    try:
        if not path.is_dir():
            yield path
            return
        children = sorted(child for child in path.iterdir() if not _SYSTEM_FILE.fullmatch(child.name))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    for child in children:
        yield from _files(child)


def _source(path: Path) -> Source:
    """Returns the source for a path. Anything but a regular file is read into memory at once."""
    # A name that is not UTF-8 must still be printable, and fit in JSON.
    source = Source(str(path).encode(errors="surrogateescape").decode(errors="replace"), lambda: path.open("rb"))
    if path.is_file():
        return source
    with source.open() as pipe:  # A pipe can be read only once.
        return Source(source.name, partial(BytesIO, pipe.read()))


def _unwrap(source: Source, depth: int) -> Iterator[Source]:
    """Yields the files in a source, opening up to `depth` layers of compression and zip.

    A workbook is a zip too, but stays whole.
    """
    if depth < 0:
        raise InputError(f"{source.name}: archives are nested more than {MAX_NESTING} deep; unpack it first")
    head = source.head()
    for signature, decompress in _COMPRESSIONS.items():
        if re.match(signature, head):
            yield from _unwrap(Source(source.name, partial(_decompressed, source, decompress)), depth - 1)
            return
    if not is_zip(head):
        yield source
        return
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        names = sorted(entry.filename for entry in archive.infolist() if not entry.is_dir())
    if len(set(names)) < len(names):
        raise InputError(f"{source.name}: holds two files of the same name; unpack it first")
    if {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"} & set(names):
        yield source
        return
    for name in names:
        if not any(map(_SYSTEM_FILE.fullmatch, name.split("/"))):
            yield from _unwrap(Source(f"{source.name}/{name}", partial(_zip_member, source, name)), depth - 1)


@contextmanager
def _decompressed(source: Source, decompress: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with source.open() as stream, decompress(stream) as content:
        yield content


@contextmanager
def _zip_member(source: Source, name: str) -> Iterator[IO[bytes]]:
    """Opens one file in a zip archive."""
    with source.open() as stream, zipfile.ZipFile(stream) as archive:
        try:
            member = archive.open(name)
        except RuntimeError:
            raise InputError(f"{source.name}: {name} is encrypted or oddly compressed; unpack it first") from None
        with member:
            yield member
