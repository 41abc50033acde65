"""Turns a trade capture report (35=AE) of FIX 4.4 or 5.0 SP2 into events."""

from collections import Counter
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Literal, NamedTuple

from msgspec.structs import asdict

from riskcore.events import MAX_NAME_LENGTH, Amend, Cancel, Side, Trade, Unreadable
from riskcore.outputs import RejectReason
from streams.inputs.contracts import ContractDescription
from streams.inputs.fix import instruments
from streams.inputs.fix.dialect import Dialect
from streams.inputs.fix.fields import Block, Tag, checked_text, label
from streams.inputs.fix.instruments import OF_A_LEG, OF_A_REPORT, Tags
from streams.inputs.fix.messages import TRADE_CAPTURE_REPORT, Message

MAX_LEGS = 100

Action = Literal["new", "cancel", "replace"]

# Any other value is a report of something that is not, or not yet, a cleared trade: alleged, declined, pending.
_ACTIONS: dict[Tag, dict[str, Action]] = {
    Tag.TradeReportTransType: {"0": "new", "1": "cancel", "2": "replace", "5": "cancel"},
    Tag.TradeReportType: {
        **dict.fromkeys(("0", "2", "101"), "new"),  # 101 is CME's notification.
        **dict.fromkeys(("4", "5"), "replace"),
        **dict.fromkeys(("6", "7"), "cancel"),
    },
    Tag.ExecType: {"0": "new", "F": "new", "K": "new", "5": "replace", "G": "replace", "4": "cancel", "H": "cancel"},
    Tag.TrdRptStatus: {"0": "new", "2": "cancel", "3": "new", "9": "new", "10": "new"},
}
# The values with which a trade is booked. A cancel need not have them: its trade may be unmatched by then.
_CONDITIONS = {
    Tag.MatchStatus: ("0",),
    Tag.ClearedIndicator: ("1", "2"),
    Tag.ReversalIndicator: ("N",),
    Tag.PriceType: ("2",),
    Tag.QtyType: ("0", "1"),
}
_SIDES: dict[str, Side] = {"1": "buy", "3": "buy", "2": "sell", "4": "sell", "5": "sell", "6": "sell"}
_OTHER: dict[Side, Side] = {"buy": "sell", "sell": "buy"}
_HOUSE_ACCOUNT_TYPES = ("2", "3", "6", "7")
_CUSTOMER_ACCOUNT_TYPE = "1"
_ACCOUNT_ROLES = (b"24", b"38")
_HOUSE_ORIGIN = [(Tag.PartySubID, b"2"), (Tag.PartySubIDType, b"26")]
_IN_UNITS = "0"
_REJECTED_ORDER = "8"
_OUTRIGHT = "1"
_ONE_LEG = "2"
_WHOLE_STRATEGY = "3"


class TradeReport(NamedTuple):
    """The events of one message, with the facts that a reader of a whole log checks or reports."""

    events: list[Trade | Cancel | Amend | Unreadable]
    multipliers: Mapping[str, Decimal] = {}
    """The contract multipliers that the message states, by instrument."""
    is_strategy: bool = False
    """Whether the events come from the legs within a spread's report."""
    has_account_parties: bool = False
    """Whether a party has an account's role (24 or 38), although the dialect takes no party as the account."""


class _Part(NamedTuple):
    """A report in one instrument, or one leg of a strategy."""

    block: Block
    tags: Tags
    instrument: str
    sides: Mapping[Side, Block]
    id_ending: str = ""
    """A suffix for the trade's id, which tells apart two legs in one instrument."""


def read_report(
    message: Message, dialect: Dialect, name: Callable[[ContractDescription], str] | None = None
) -> TradeReport:
    """Returns the events of one message, or its reject.

    `name` gives a contract's instrument name, for a caller that may know the contract by another name than its own.
    """
    try:
        fields = message.fields()
    except ValueError as error:
        return TradeReport([message.reject(RejectReason.MALFORMED, str(error))])
    try:
        if message.type != TRADE_CAPTURE_REPORT:
            raise ValueError(f"MsgType (35) is {message.type or 'missing'}; only trade capture reports (AE) are read")
        report = Block([field for field in fields if field[0] not in dialect.ignored_tags])
        action = _action(report)
        parts = _parts(report, action, dialect, name or (lambda contract: contract.name(dialect.contract_names)))
        multipliers = {part.instrument: part.block.optional_number(part.tags.multiplier) for part in parts}
        return TradeReport(
            [event for part in parts for event in _events(report, part, action, dialect)],
            {instrument: multiplier for instrument, multiplier in multipliers.items() if multiplier},
            any(part.tags is OF_A_LEG for part in parts),
            not dialect.account_role and any((Tag.PartyRole, role) in fields for role in _ACCOUNT_ROLES),
        )
    except ValueError as error:
        return TradeReport([message.reject(RejectReason.INVALID, str(error))])


def _action(report: Block) -> Action:
    """Returns whether the report is new, a cancel or a replace, or raises ValueError if it cannot be booked.

    Several tags can say which. A venue may cancel a trade with a new report, so `new` gives way to the others.
    """
    actions = {tag: report.choice(tag, meanings) for tag, meanings in _ACTIONS.items() if report.get(tag)}
    if report.get(Tag.TradeReportRejectReason) not in (None, "", "0"):
        raise ValueError(f"the report has a {label(Tag.TradeReportRejectReason)}")
    if report.get(Tag.OrdStatus) == _REJECTED_ORDER:
        raise ValueError(f"{label(Tag.OrdStatus)} is {_REJECTED_ORDER}, rejected")
    if actions.get(Tag.TradeReportTransType) == "cancel" and "replace" in actions.values():
        raise ValueError("the report cancels a correction, and the terms before that are unknown; send a replace")
    if "cancel" in actions.values():
        return "cancel"
    for tag, values in _CONDITIONS.items():
        if (value := report.get(tag)) and value not in values:
            raise ValueError(
                f"{label(tag)} is {value}, and only {' or '.join(values)} can be booked; "
                f"if this venue means otherwise, pass --fix-ignore-tag {tag}"
            )
    return "replace" if "replace" in actions.values() else "new"


def _parts(report: Block, action: Action, dialect: Dialect, name: Callable[[ContractDescription], str]) -> list[_Part]:
    """Splits a report into what is booked: the report itself, or each leg of its strategy.

    The list is empty if `dialect.legs_from` says to skip this kind of report.
    """

    def instrument(block: Block, tags: Tags) -> str:
        return _within_limit("instrument", name(instruments.contract(block, tags, dialect.contract_names)))

    sides = _sides(report)
    kind = report.get(Tag.MultiLegReportingType)
    legs = [] if kind in (_OUTRIGHT, _ONE_LEG) else _legs(report)
    is_strategy = bool(legs) or kind == _WHOLE_STRATEGY or (kind != _ONE_LEG and report.get(Tag.SecurityType) == "MLEG")
    if (dialect.legs_from == "reports" and is_strategy) or (dialect.legs_from == "strategy" and kind == _ONE_LEG):
        return []
    if not is_strategy:
        return [_Part(report, OF_A_REPORT, instrument(report, OF_A_REPORT), sides)]
    if kind == _WHOLE_STRATEGY and dialect.legs_from == "auto":
        raise ValueError(
            "MultiLegReportingType (442) is 3, a whole strategy; pass --fix-legs-from reports if each leg has a report "
            "too, and else --fix-legs-from strategy"
        )
    if not legs:
        raise ValueError("the report is of a whole strategy, and has no legs (555); only those can be booked")
    parts = []
    seen = Counter[str]()
    for leg in legs:
        seen[traded := instrument(leg, OF_A_LEG)] += 1
        of_leg = _sides_of_leg(leg, sides) if action != "cancel" or leg.get(Tag.LegSide) else {}
        parts.append(_Part(leg, OF_A_LEG, traded, of_leg, f"/{seen[traded]}" if seen[traded] > 1 else ""))
    return parts


def _sides(report: Block) -> dict[Side, Block]:
    """Returns the fields of the report's buy side and sell side, as far as it has them."""
    blocks = report.groups(Tag.Side, Tag.NoSides)
    sides = {block.choice(Tag.Side, _SIDES): block for block in blocks}
    if len(sides) < len(blocks):
        raise ValueError("the report has two buyers or two sellers")
    return sides


def _legs(report: Block) -> list[Block]:
    """Returns the fields of each leg. A leg begins with whichever tag follows NoLegs (555)."""
    tags = [tag for tag, _ in report.fields]
    if Tag.NoLegs not in tags[:-1] or report.get(Tag.NoLegs) == "0":
        return report.groups(Tag.LegSymbol, Tag.NoLegs)
    start = tags.index(Tag.NoLegs)
    legs = Block(report.fields[start:]).groups(tags[start + 1], Tag.NoLegs)
    if len(legs) > MAX_LEGS:
        raise ValueError(f"the strategy has {len(legs)} legs; the limit is {MAX_LEGS}")
    return legs if len(legs) > 1 or legs[0].get(Tag.LegLastPx) else []  # One with no price only describes an outright.


def _sides_of_leg(leg: Block, sides: Mapping[Side, Block]) -> dict[Side, Block]:
    """Returns the report's sides, keyed by the side that each takes in this leg.

    LegSide (624) is the side of the report's one party, or of the strategy's buyer.
    """
    side = leg.choice(Tag.LegSide, _SIDES)
    if len(sides) < 2:
        return dict.fromkeys([side], *sides.values()) if sides else {}
    return {side: sides["buy"], _OTHER[side]: sides["sell"]}


def _events(report: Block, part: _Part, action: Action, dialect: Dialect) -> list[Trade | Cancel | Amend]:
    """Returns the events of one part: a trade, a cancel, or for a replace a correction and then the trade."""
    lasting_id = report.text(dialect.id_tag) if dialect.id_tag else report.get(Tag.TradeID)
    if action == "new":
        return [_trade(report, part, lasting_id or report.text(Tag.TradeReportID), dialect)]

    renamed = None if dialect.id_tag else report.get(Tag.OrigTradeID)
    target = renamed or lasting_id or report.get(Tag.TradeReportRefID)
    if not target:
        raise ValueError(f"a {action} needs TradeID (1003) or TradeReportRefID (572), or the tag in --fix-id-tag")
    cancel = Cancel(
        time=report.time(Tag.TransactTime),
        instrument=part.instrument,
        trade_id=_within_limit("id", target + part.id_ending),
        trade_date=report.date(Tag.OrigTradeDate) or report.date(Tag.TradeDate),
        side=next(iter(part.sides)) if len(part.sides) == 1 else None,
    )
    if action == "cancel":
        return [cancel]
    trade = _trade(report, part, lasting_id or report.text(Tag.TradeReportID), dialect)
    if not trade.trade_date:
        raise ValueError("a replace needs TradeDate (75), or it could count as a second trade on a later day")
    if (trade.id, trade.trade_date) != (cancel.trade_id, cancel.trade_date):
        # Booked under its new id, it is found by the next correction, which names that one.
        return [cancel, trade]
    # An amendment cannot move a trade to another member. The trade is repeated so that the engine checks this.
    return [Amend(**asdict(cancel), quantity=trade.quantity, price=trade.price), trade]


def _trade(report: Block, part: _Part, trade_id: str, dialect: Dialect) -> Trade:
    """Builds the part's trade, which is one-sided if the report has only one side."""
    block = part.block
    tags = part.tags
    sides = part.sides
    if not sides:
        raise ValueError("Side (54) is missing")
    parties = {
        side: (_member(side, fields, dialect.party_role), _account(fields, dialect.account_role))
        for side, fields in sides.items()
    }
    only_side = next(iter(sides)) if len(sides) == 1 else None
    member, account = parties.pop(only_side) if only_side else (None, None)
    buyer, buyer_account = parties.get("buy", (None,) * 2)
    seller, seller_account = parties.get("sell", (None,) * 2)
    currencies = (
        fields.get(tag) for fields, tag_set in ((block, tags), (report, OF_A_REPORT)) for tag in tag_set.currencies
    )
    return Trade(
        id=_within_limit("id", trade_id + part.id_ending),
        time=report.time(Tag.TransactTime),
        instrument=part.instrument,
        quantity=_quantity(report, part),
        price=block.number(tags.price),
        buyer=buyer,
        seller=seller,
        member=member,
        side=only_side,
        buyer_account=buyer_account,
        seller_account=seller_account,
        account=account,
        currency=next(filter(None, currencies), None),
        trade_date=report.date(Tag.TradeDate),
        settlement_date=block.date(tags.settlement_date) or report.date(Tag.SettlDate),
    )


def _quantity(report: Block, part: _Part) -> Decimal:
    """Returns the part's quantity in contracts or shares. A leg may give only a ratio of the report's."""
    block = part.block
    if report.get(Tag.SideLastQty) and report.number(Tag.SideLastQty) != report.number(Tag.LastQty):
        raise ValueError("SideLastQty (1009) differs from LastQty (32)")
    if part.tags is OF_A_REPORT:
        quantity = report.number(Tag.LastQty)
    elif block.get(Tag.LegLastQty):
        quantity = block.number(Tag.LegLastQty)
    elif block.get(Tag.LegRatioQty) and not block.get(Tag.LegQty):
        quantity = block.number(Tag.LegRatioQty) * report.number(Tag.LastQty)
    else:
        quantity = block.number(Tag.LegQty)
    return instruments.contracts_in(quantity, block, part.tags) if report.get(Tag.QtyType) == _IN_UNITS else quantity


def _member(side: Side, block: Block, role: int) -> str:
    """Returns the PartyID of the side's one party in `role`. Raises ValueError unless there is exactly one."""
    party = b""
    roles = set()
    found = set()
    for tag, value in block.fields:
        if tag == Tag.PartyID:
            party = value
        elif tag == Tag.PartyRole and party:
            roles.add(checked_text(tag, value))
            if value.lstrip(b"0") == b"%d" % role:
                found.add(checked_text(Tag.PartyID, party))
            party = b""
    if len(found) != 1 or not all(found):
        raise ValueError(
            f"the {side} side has {len(found) or 'no'} parties with PartyRole (452) {role}; its roles are "
            f"{', '.join(sorted(roles)) or 'none'}. Name the member's with --fix-party-role"
        )
    return found.pop()


def _account(side: Block, role: int | None) -> str | None:
    """Returns the side's account, or None for the house account.

    It is the party in `role` if there is one, and otherwise Account (1). A customer's account with no name is called
    "client".
    """
    starts = [at for at, (tag, _) in enumerate(side.fields) if tag == Tag.PartyID] if role else []
    for party in (side.fields[start:end] for start, end in zip(starts, [*starts[1:], None], strict=False)):
        if (Tag.PartyRole, b"%d" % (role or 0)) in party:
            is_house = any(party[at : at + 2] == _HOUSE_ORIGIN for at in range(len(party)))
            return None if is_house else checked_text(*party[0]) or None
    kind = side.get(Tag.AccountType)
    if kind in _HOUSE_ACCOUNT_TYPES:
        return None
    return side.get(Tag.Account) or ("client" if kind == _CUSTOMER_ACCOUNT_TYPE else None)


def _within_limit(what: str, name: str) -> str:
    """Returns `name`, or raises ValueError if it is too long for an event."""
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"the {what} {name[:40]}... is longer than {MAX_NAME_LENGTH} characters")
    return name
