"""The names of members, accounts, instruments and currencies, numbered in order of appearance."""

import difflib
from collections.abc import Iterable

import msgspec

from riskcore.events import HOUSE

AccountKey = str | tuple[str, str]
"""What an account is looked up by: the member's name for a house account, and (member, account) for a client's."""


def account_key(member: str, account: str | None) -> AccountKey:
    return member if account is None or account == HOUSE else (member, account)


def unknown_member(name: str, known: list[str]) -> str:
    """Returns the message for a member that the book does not have, with a guess at who was meant."""
    message = f"the book has no member {name!r}"
    if guess := _lookalike(name, known) or _closest(name, known):
        message += f"; did you mean {guess!r}?"
    return message


def _lookalike(name: str, known: Iterable[str]) -> str | None:
    """Returns a known name that differs from this one only in case, spaces or punctuation."""

    def bare(text: str) -> str:
        return "".join(filter(str.isalnum, text.casefold()))

    return next((other for other in known if other != name and bare(other) == bare(name) != ""), None)


def _closest(name: str, known: list[str]) -> str | None:
    matches = difflib.get_close_matches(name, known, n=1)
    return matches[0] if matches else None


class Names(msgspec.Struct, dict=True):
    """Names and their numbers. `listed` gives the name of a number, and `numbers`, which is not stored, the reverse."""

    listed: list[str] = []
    """The names, by number. A number that has been given back has an empty name."""

    def __post_init__(self) -> None:
        self.numbers = {name: number for number, name in enumerate(self.listed) if name}

    def add(self, name: str) -> int:
        """Gives a new name the lowest number that is free, and returns that."""
        has_vacancy = len(self.numbers) < len(self.listed)
        if has_vacancy:
            number = self.listed.index("")
            self.listed[number] = name
        else:
            number = len(self.listed)
            self.listed.append(name)
        self.numbers[name] = number
        return number

    def remove(self, name: str) -> None:
        """Frees a name's number. All other names keep theirs."""
        self.listed[self.numbers.pop(name)] = ""


class Accounts(msgspec.Struct, dict=True):
    """Accounts and their numbers. `numbers`, which is not stored, gives the number of an `AccountKey`."""

    listed: list[tuple[str, str]] = []
    """The member's name and the account's name, by the account's number."""

    def __post_init__(self) -> None:
        self.numbers = {account_key(member, name): number for number, (member, name) in enumerate(self.listed)}

    def add(self, key: AccountKey) -> int:
        """Gives a new account the next number, and returns that."""
        self.numbers[key] = len(self.listed)
        self.listed.append((key, HOUSE) if isinstance(key, str) else key)
        return self.numbers[key]
