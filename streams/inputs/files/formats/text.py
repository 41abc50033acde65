"""Works out a file's encoding, and reads its bytes as lines of text."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice, repeat

from streams.errors import InputError
from streams.inputs.files.inputs import Note
from streams.inputs.files.sources import Source

SAMPLE_LINES = 500

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western text has an accent here and there. Other scripts, read as cp1252, give runs of them.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_CYRILLIC = ("cp1251", "koi8_r", "cp866")
_CYRILLIC_WORD = re.compile("[\\u0400-\\u042f]*[\\u0430-\\u045f]*")


@dataclass(frozen=True)
class Text:
    """A source whose encoding is known."""

    source: Source
    encoding: str

    def lines(self) -> Iterator[str]:
        """Yields the lines, each ending in a plain newline whichever system wrote it."""
        with self._open() as stream:
            yield from map(str.removeprefix, stream, repeat("\ufeff"))  # Files joined end to end keep their marks.

    def pieces(self, size: int) -> Iterator[str]:
        """Yields the text in pieces of `size` characters, for a format that need not have lines."""
        with self._open() as stream:
            yield from iter(partial(stream.read, size), "")

    @contextmanager
    def _open(self) -> Iterator[io.TextIOWrapper]:
        with self.source.open() as stream:
            try:
                yield io.TextIOWrapper(stream, self.encoding)
            except UnicodeError as error:
                raise InputError(f"{self.source.name}: is not {self.encoding} throughout: {error}") from None


def open_text(source: Source, legacy_encoding: str | None, note: Note) -> Text:
    """Works out a file's encoding, and returns its text.

    `legacy_encoding` is used only for a file that is not Unicode, so one flag suits a mixed set of files.
    """
    head = source.head(1024)
    if wide := wide_encoding(head):
        return Text(source, wide)
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > max(8, len(head) / 20):
        raise InputError(f"{source.name}: is not CSV, JSON Lines, Parquet or a spreadsheet")
    if _is_utf8(source):
        return Text(source, "utf-8")
    marked = head.startswith(codecs.BOM_UTF8)
    return Text(source, legacy_encoding if legacy_encoding and not marked else _legacy_encoding(source, note))


def wide_encoding(head: bytes) -> str | None:
    """Returns the UTF-16 or UTF-32 encoding of a file that starts with `head`, or None if it is in neither."""
    if marked := next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None):
        return marked
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if len(high_bytes) / 2 < high_bytes.count(0) > 0.9 * head.count(0):
            return encoding
    return None


def _is_utf8(source: Source) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with source.open() as stream:
            while block := stream.read(1 << 20):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _legacy_encoding(source: Source, note: Note) -> str:
    """Returns cp1252 where that plainly fits, and otherwise raises InputError.

    Any other guess could differ between two files, and split a member in two.
    """
    numbered = enumerate(Text(source, "latin-1").lines(), 1)
    accented = ((number, line.encode("latin-1")) for number, line in numbered if not line.isascii())
    sample = dict(islice(accented, SAMPLE_LINES))
    bad = [number for number, line in sample.items() if line.decode(errors="ignore").encode() != line]
    place = f"{source.name} line {bad[0]}" if bad else source.name
    if any(not line.decode(errors="ignore").isascii() for line in sample.values()) and not all(
        map(_NOT_WESTERN.search, sample.values())
    ):
        raise InputError(f"{place}: mixes UTF-8 with another encoding; save it as UTF-8, or pass --encoding NAME")
    content = b"".join(sample.values())
    if not _NOT_WESTERN.search(content):
        note(f"{place}: not UTF-8, so read as cp1252 (Western European); pass --encoding NAME if it is another")
        return "cp1252"
    raise InputError(f"{place}: the text is not UTF-8; name its encoding with --encoding NAME{_hint(content)}")


def _hint(content: bytes) -> str:
    """Returns a hint for the error message: a likely encoding and a word read in it, since only the user can judge.

    Cyrillic is tried first, because on a few words statistical detection takes it for Korean. Words of letters alone,
    with any capitals at the start, are the better sign.
    """
    runs = re.findall(rb"[\x80-\xff]+", content)
    for encoding in _CYRILLIC:
        words = [word for run in runs for word in re.findall(r"[^«»№\s]+", run.decode(encoding, "replace"))]
        if sum(not _CYRILLIC_WORD.fullmatch(word) for word in words) <= len(words) / 10 and words:
            break
    else:
        import charset_normalizer

        if not (guess := charset_normalizer.from_bytes(content).best()):
            return ""
        encoding = guess.encoding
        words = re.findall(r"[^\x00-\x7f]+", str(guess))
    return f" (it may be {encoding}, in which it has {max(words, key=len, default='')[:30]!r})"
