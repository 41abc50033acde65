"""Members' figures as bare numbers. A sheet is quick to take and to store, and gives messages when they are wanted."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np

from riskcore.kernel import RunningSums
from riskcore.model.book import Floats, Indices, summed
from riskcore.outputs import AccountMargin, Margin, Parts
from riskcore.state import State

_OF_AN_ACCOUNT = ("sigma", "margin_a", "requirement", "requirement_before_rule", "unrealised_loss")
_OF_A_MEMBER = ("collateral", "owed", "shortfall", *_OF_AN_ACCOUNT)
_ONLY_OF_A_MEMBER = len(_OF_A_MEMBER) - len(_OF_AN_ACCOUNT)


class MarginTable(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The history stores this. Its numbers are little-endian floats, in a row for each figure above and each part."""

    members: list[str]
    of_members: bytes
    incomplete: list[str]
    accounts: list[tuple[str, str]] = []
    """These two are empty in a book that has only house accounts."""
    of_accounts: bytes = b""

    @classmethod
    def of(cls, state: State, sums: RunningSums, members: Sequence[int], incomplete: set[int]) -> Self:
        k, names, places = sums.arrays, state.members.listed, np.asarray(members, dtype=np.intp)
        loss = np.maximum(-k.profit, 0.0) + 0.0  # Adding zero turns -0.0 into 0.0.
        table = np.array(
            [k.collateral, k.owed, k.shortfall, k.sigma, k.margin_a, k.requirement, k.raw, loss, *sums.parts()], "<f8"
        )
        accounts, of_accounts = [], b""
        if sums.scalars["has_client_accounts"]:
            by_account = table[_ONLY_OF_A_MEMBER:]
            theirs = np.flatnonzero(np.isin(k.owner[: sums.scalars["accounts"]], places))
            accounts = [state.accounts.listed[account] for account in theirs.tolist()]
            of_accounts = by_account[:, theirs].tobytes()
            by_account[:] = summed(by_account, k.owner, len(k.owner))
        lacking = [names[member] for member in members if member in incomplete] if incomplete else []
        return cls([names[member] for member in members], table[:, places].tobytes(), lacking, accounts, of_accounts)

    def figures(self, *names: str) -> Floats:
        """A row for each, and a column for each member."""
        return _table(self.of_members, self.members)[[_OF_A_MEMBER.index(name) for name in names]]

    def by_account(self, *names: str) -> tuple[Indices, Floats]:
        """Each account's place in `members`, and a row for each of these figures or parts."""
        rows = [(*_OF_AN_ACCOUNT, *Parts.__struct_fields__).index(name) for name in names]
        if not self.accounts:
            return np.arange(len(self.members)), _table(self.of_members, self.members)[_ONLY_OF_A_MEMBER:][rows]
        places = {member: place for place, member in enumerate(self.members)}
        return np.array([places[member] for member, _ in self.accounts]), _table(self.of_accounts, self.accounts)[rows]

    def margins(self, seq: int, time: dt.datetime | None) -> list[Margin]:
        accounts, incomplete = defaultdict[str, list[AccountMargin]](list), set(self.incomplete)
        for (member, name), row in zip(self.accounts, _table(self.of_accounts, self.accounts).T.tolist(), strict=True):
            figures, parts = dict(zip(_OF_AN_ACCOUNT, row, strict=False)), Parts(*row[len(_OF_AN_ACCOUNT) :])
            accounts[member].append(AccountMargin(account=name, requirement_parts=parts, **figures))
        return [
            Margin(
                seq=seq,
                time=time,
                member=member,
                sigma=sigma,
                margin_a=margin_a,
                requirement=requirement,
                requirement_before_rule=raw,
                unrealised_loss=lost,
                owed=owed,
                collateral=collateral,
                shortfall=shortfall,
                complete=member not in incomplete,
                accounts=tuple(accounts[member]) if len(accounts.get(member, ())) > 1 else (),
                requirement_parts=Parts(*parts),
            )
            for member, (collateral, owed, shortfall, sigma, margin_a, requirement, raw, lost, *parts) in zip(
                self.members, _table(self.of_members, self.members).T.tolist(), strict=True
            )
        ]


def _table(numbers: bytes, columns: Sequence[object]) -> Floats:
    return np.frombuffer(numbers, "<f8").reshape(-1 if columns else len(_OF_A_MEMBER), len(columns))
