"""Who has which token, and in what role. The file holds only digests, so reading it lets nobody in."""

import hashlib
import json
import logging
import secrets
import tomllib
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from riskcore.events import MAX_NAME_LENGTH, Name
from streams.errors import InputError

logger = logging.getLogger(__name__)

Role = Literal["viewer", "operator", "member"]


class User(msgspec.Struct, frozen=True):
    name: str
    role: Role
    member: str | None = None
    """For the role `member`, the only one whose figures it may see."""

    def sees(self, member: object) -> bool:
        return self.member is None or member == self.member


class _TokenEntry(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    role: Role
    token_sha256: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{64}$")]
    member: Name | None = None

    def __post_init__(self) -> None:
        if (self.role == "member") != (self.member is not None):
            raise ValueError(f"the role {self.role} {'takes no' if self.member else 'needs a'} member")


def digest(token: bytes) -> str:
    return hashlib.sha256(token).hexdigest()


def check_name(name: str) -> str:
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise ValueError(f"a name must be 1 to {MAX_NAME_LENGTH} printable characters")
    return name


class Users:
    """It reads the file again whenever that changes. While the file is bad, none of its tokens counts."""

    def __init__(self, path: Path) -> None:
        self._path, self._content = path, _read(path)
        self._by_digest = _parse(path, self._content)

    def find(self, token_digest: str) -> User | None:
        content = b""
        try:
            if (content := _read(self._path)) != self._content:
                self._by_digest = _parse(self._path, content)
        except InputError as error:
            if content != self._content:
                logger.error("no named token is accepted until this is put right: %s", error)
            self._by_digest = {}
        self._content = content
        return self._by_digest.get(token_digest)


def add_user(path: Path, user: User) -> str:
    """Returns the new token, which is stored nowhere."""
    token, content = secrets.token_hex(24), _read(path) if path.exists() else b""
    if any(each.name == user.name for each in _parse(path, content).values()):
        raise InputError(f"{path}: {user.name!r} has a token already; delete its entry first, which withdraws that")
    fields = {"role": user.role, "member": user.member, "token_sha256": digest(token.encode())}
    lines = [f"[{_quoted(user.name)}]", *(f"{key} = {_quoted(text)}" for key, text in fields.items() if text)]
    entry = ("\n" * bool(content) + "\n".join(lines) + "\n").encode(_encoding(content).removesuffix("-sig"))
    _parse(path, content + entry)
    try:
        with path.open("ab") as file:
            file.write(entry)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return token


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _encoding(content: bytes) -> str:
    return {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(content[:2], "utf-8-sig")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _parse(path: Path, content: bytes) -> dict[str, User]:
    try:
        tables = tomllib.loads(content.decode(_encoding(content)).removeprefix("\ufeff"))
    except UnicodeError:
        raise InputError(f"{path}: is not UTF-8 text; save it as that") from None
    except ValueError as error:
        raise InputError(f"{path}: cannot be read as TOML: {error}") from None
    users: dict[str, User] = {}
    for name, table in tables.items():
        try:
            entry, _ = msgspec.convert(table, _TokenEntry), check_name(name)
        except ValueError as error:
            raise InputError(f"{path}: [{name}]: {error}") from None
        if other := users.get(entry.token_sha256):
            raise InputError(f"{path}: [{name}] has the token of [{other.name}], so their actions would look alike")
        users[entry.token_sha256] = User(name, entry.role, entry.member)
    return users
