"""The TOML file of named HTTP tokens and their roles.

The file holds only the tokens' SHA-256 digests, so reading it lets nobody in.
"""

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
    """Whoever has sent an HTTP request. The name is empty for an anonymous viewer."""

    name: str
    role: Role
    member: str | None = None
    """For the role `member`, the one member whose figures the user may see. None for the other roles."""

    def sees(self, member: object) -> bool:
        """Returns whether this user may see the figures of `member`."""
        return self.member is None or member == self.member


class _TokenEntry(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One table of the file. The table's name is the user's."""

    role: Role
    token_sha256: Annotated[str, msgspec.Meta(pattern="^[0-9a-f]{64}$")]
    member: Name | None = None

    def __post_init__(self) -> None:
        if (self.role == "member") != (self.member is not None):
            raise ValueError(f"the role {self.role} {'takes no' if self.member else 'needs a'} member")


def digest(token: bytes) -> str:
    return hashlib.sha256(token).hexdigest()


def check_name(name: str) -> str:
    """Returns `name` if it can be a user's name, and raises ValueError otherwise."""
    if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
        raise ValueError(f"a name must be 1 to {MAX_NAME_LENGTH} printable characters")
    return name


class Users:
    """The users in a token file, which is read again at each look-up so that a change counts at once.

    A file that is invalid at the start raises `InputError`. If it becomes invalid later, none of its tokens is accepted
    until it is put right.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._content = _read(path)
        self._by_digest = _parse(path, self._content)

    def find(self, token_digest: str) -> User | None:
        """Returns the user whose token has this digest, if any. A bad file is logged once, not at each request."""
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
    """Appends `user` to the file, which is created if need be. Returns the new token, which is stored nowhere."""
    token = secrets.token_hex(24)
    content = _read(path) if path.exists() else b""
    if any(existing.name == user.name for existing in _parse(path, content).values()):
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
    """Returns the file's encoding, going by its byte order mark."""
    return {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(content[:2], "utf-8-sig")


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _parse(path: Path, content: bytes) -> dict[str, User]:
    """Returns the users in the file's content, by the digest of their token."""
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
