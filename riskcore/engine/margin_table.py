"""Members' figures as bare numbers, which are quick to take and to store, and become messages only when wanted."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from riskcore.kernel import RunningSums
from riskcore.model.book import Floats, Indices, sum_by_group
from riskcore.outputs import AccountMargin, Margin, Parts
from riskcore.state import State

# The rows of a table, in their stored order. A row for each field of `Parts` follows them.
_MEMBER_ONLY_FIGURES = ("collateral", "owed", "shortfall")
_ACCOUNT_FIGURES = ("sigma", "margin_a", "requirement", "requirement_before_rule", "unrealised_loss")
_MEMBER_FIGURES = (*_MEMBER_ONLY_FIGURES, *_ACCOUNT_FIGURES)

_ACCOUNT_ROWS = slice(len(_MEMBER_ONLY_FIGURES), None)
"""The rows of the members' table that the accounts' table has too."""


class MarginTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The figures of some members after one event, in the book's currency. The history stores it as it stands."""

    members: list[str]
    of_members: bytes
    """Little-endian floats, with a column for each member and a row for each of `_MEMBER_FIGURES` and of `Parts`."""
    incomplete: list[str]
    """The members whose figures leave something out, because a rate, a price or a haircut is missing."""
    accounts: list[tuple[str, str]] = []
    """The member and the name of each of these members' accounts. Empty in a book that has only house accounts."""
    of_accounts: bytes = b""
    """Little-endian floats, with a column for each of `accounts` and a row for each of `_ACCOUNT_FIGURES` and parts."""

    @classmethod
    def of(cls, state: State, sums: RunningSums, members: Sequence[int], incomplete: set[int]) -> Self:
        """Takes the figures of these `members` from the kernel. `incomplete` has all members that lack a price."""
        member_columns = np.asarray(members, dtype=np.intp)
        table = _kernel_table(sums)
        accounts = []
        of_accounts = b""
        # Without client accounts, each member has the number of its one account, and there is nothing to sum.
        if sums.scalars["has_client_accounts"]:
            owners = sums.arrays.owner
            account_columns = np.flatnonzero(np.isin(owners[: sums.scalars["accounts"]], member_columns))
            accounts = [state.accounts.listed[account] for account in account_columns.tolist()]
            of_accounts = table[_ACCOUNT_ROWS, account_columns].tobytes()
            table[_ACCOUNT_ROWS] = sum_by_group(table[_ACCOUNT_ROWS], owners, len(owners))
        names = state.members.listed
        return cls(
            members=[names[member] for member in members],
            of_members=table[:, member_columns].tobytes(),
            incomplete=[names[member] for member in members if member in incomplete] if incomplete else [],
            accounts=accounts,
            of_accounts=of_accounts,
        )

    def figures(self, *names: str) -> Floats:
        """Returns a row for each of the named figures, with a column for each member."""
        rows = [_MEMBER_FIGURES.index(name) for name in names]
        return self._member_table()[rows]

    def by_account(self, *names: str) -> tuple[Indices, Floats]:
        """Returns the index in `members` of each account's owner, and a row by account for each named figure or part.

        In a book that has only house accounts, the accounts are the members.
        """
        rows = [(*_ACCOUNT_FIGURES, *Parts.__struct_fields__).index(name) for name in names]
        if not self.accounts:
            return np.arange(len(self.members)), self._member_table()[_ACCOUNT_ROWS][rows]
        index_of = {member: index for index, member in enumerate(self.members)}
        owners = np.array([index_of[member] for member, _ in self.accounts])
        return owners, self._account_table()[rows]

    def margins(self, seq: int, time: dt.datetime | None) -> list[Margin]:
        """Returns the `margins` message of each member. It lists a member's accounts only if there are several."""
        accounts_of = self._account_margins()
        incomplete = set(self.incomplete)
        margins = []
        for member, column in zip(self.members, self._member_table().T.tolist(), strict=True):
            collateral, owed, shortfall, sigma, margin_a, requirement, before_rule, unrealised_loss, *parts = column
            accounts = accounts_of.get(member, ())
            margin = Margin(
                seq=seq,
                time=time,
                member=member,
                sigma=sigma,
                margin_a=margin_a,
                requirement=requirement,
                requirement_before_rule=before_rule,
                unrealised_loss=unrealised_loss,
                owed=owed,
                collateral=collateral,
                shortfall=shortfall,
                complete=member not in incomplete,
                accounts=tuple(accounts) if len(accounts) > 1 else (),
                requirement_parts=Parts(*parts),
            )
            margins.append(margin)
        return margins

    def _account_margins(self) -> dict[str, list[AccountMargin]]:
        """Returns the figures of each account, by the name of its member."""
        accounts_of = defaultdict(list)
        for (member, account), column in zip(self.accounts, self._account_table().T.tolist(), strict=True):
            figures = dict(zip(_ACCOUNT_FIGURES, column, strict=False))
            parts = Parts(*column[len(_ACCOUNT_FIGURES) :])
            accounts_of[member].append(AccountMargin(account=account, requirement_parts=parts, **figures))
        return accounts_of

    def _member_table(self) -> Floats:
        return _unpack(self.of_members, len(self.members))

    def _account_table(self) -> Floats:
        return _unpack(self.of_accounts, len(self.accounts))


def _kernel_table(sums: RunningSums) -> Floats:
    """Copies the kernel's arrays into a row for each of `_MEMBER_FIGURES` and of `Parts`.

    The columns of the `_ACCOUNT_ROWS` are accounts, and those of the rows before them are members.
    """
    arrays = sums.arrays
    unrealised_loss = np.maximum(-arrays.profit, 0.0) + 0.0  # Adding zero turns -0.0 into 0.0.
    of_members = [arrays.collateral, arrays.owed, arrays.shortfall]
    of_accounts = [arrays.sigma, arrays.margin_a, arrays.requirement, arrays.raw, unrealised_loss]
    return np.array([*of_members, *of_accounts, *sums.parts()], "<f8")


def _unpack(numbers: bytes, columns: int) -> Floats:
    rows = -1 if columns else len(_MEMBER_FIGURES)  # NumPy cannot infer the rows of a table with no columns.
    return np.frombuffer(numbers, "<f8").reshape(rows, columns)
