"""The options for reading FIX in which venues differ."""

from dataclasses import dataclass
from typing import Literal

from streams.inputs.contracts import Naming

LegsFrom = Literal["auto", "strategy", "reports"]


@dataclass(frozen=True)
class Dialect:
    """How one venue's reports are to be read, as set by the --fix- options and --contract-names."""

    party_role: int = 4
    """The PartyRole (452) of the member. 4 is the clearing firm."""
    id_tag: int | None = None
    """The tag that is the same in every report of a trade, if it is not TradeID."""
    legs_from: LegsFrom = "auto"
    """Whether a spread is booked from the legs within its report, or from a report for each leg."""
    ignored_tags: frozenset[int] = frozenset()
    """Tags that are dropped from each report before it is read."""
    contract_names: Naming = "auto"
    account_role: int | None = None
    """The PartyRole (452) of the party that is the account, for a venue that does not use Account (1)."""


STANDARD = Dialect()
