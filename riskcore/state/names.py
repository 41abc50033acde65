"""Names, numbered in order of appearance."""

import difflib
from collections.abc import Iterable

import msgspec

from riskcore.events import HOUSE

AccountKey = str | tuple[str, str]
"""A member's name for its house account, or that and a client account's name."""


def account_key(member: str, account: str | None) -> AccountKey:
    return member if account is None or account == HOUSE else (member, account)


def reference(name: str, known: Iterable[str]) -> str | None:
    """A known name that differs from this one only in case, spaces or punctuation."""

    def bare(text: str) -> str:
        return "".join(filter(str.isalnum, text.casefold()))

    return next((each for each in known if each != name and bare(each) == bare(name) != ""), None)


def unknown_member(name: str, known: list[str]) -> str:
    """A sentence that says so, and guesses at who was meant."""
    guess = reference(name, known) or next(iter(difflib.get_close_matches(name, known, n=1)), None)
    return f"the book has no member {name!r}" + (f"; did you mean {guess!r}?" if guess else "")


class Names(msgspec.Struct, dict=True):
    listed: list[str] = []
    """A vacant place has an empty name. The first of those is taken before a new one."""

    def __post_init__(self) -> None:
        self.numbers = {name: number for number, name in enumerate(self.listed) if name}

    def add(self, name: str) -> int:
        number = self.listed.index("") if len(self.numbers) < len(self.listed) else len(self.listed)
        self.numbers[name], self.listed[number : number + 1] = number, [name]
        return number

    def remove(self, name: str) -> None:
        self.listed[self.numbers.pop(name)] = ""


class Accounts(msgspec.Struct, dict=True):
    listed: list[tuple[str, str]] = []

    def __post_init__(self) -> None:
        self.numbers = {account_key(*each): number for number, each in enumerate(self.listed)}

    def add(self, key: AccountKey) -> int:
        self.numbers[key] = len(self.listed)
        self.listed.append((key, HOUSE) if isinstance(key, str) else key)
        return self.numbers[key]
