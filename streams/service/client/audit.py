"""Holds published messages against what the events give. Figures come from the plain twin, not from the kernel."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import msgspec

from riskcore import Engine
from riskcore.model import reference
from riskcore.outputs import Figures, Outcome
from streams.errors import CrowdixError
from streams.service.engine.publisher import SEQ_AND_TIME

Message = dict[str, Any]

_TOLERANCE = 1e-9
# A peak depends on when publications happened, and a later release may word a reject differently.
_UNCHECKED = ("crowdix_peak", "detail", "input", "top_members", "top_instruments")
_NOT_MONEY = ("crowdix", "price", "previous_price", "quantity", "scale")


class Difference(CrowdixError):
    pass


class Repeats:
    """What holds under any model: no alert, reject or close comes twice, and each call's alerts come in turn.

    Give it the messages in order of seq.
    """

    def __init__(self, has_all_alerts: bool) -> None:
        self._seq, self._of_this_seq, self._closes = 0, set[object](), set[object]()
        self._is_called: dict[str, bool] = {}
        self._at_first = False if has_all_alerts else None

    def check(self, role: str, place: str, message: Message) -> None:
        if message["seq"] != self._seq:
            self._seq, self._of_this_seq = message["seq"], set()
        if role in ("alerts", "rejects") or (role == "risk" and message.get("closed")):
            seen = self._closes if role == "risk" else self._of_this_seq
            if (key := (role, str(message.get("id") or message.get("closed")))) in seen:
                raise Difference(f"{place}: this message was published twice: {message}")
            seen.add(key)
        if role == "alerts" and message.get("kind") == "margin_call":
            member, said = message.get("member", ""), message.get("state")
            if self._is_called.get(member, self._at_first) is (said == "opened"):
                has = "has an" if said == "opened" else "has no"
                raise Difference(f"{place}: a call is {said} out of turn, since member {member!r} {has} open call")
            self._is_called[member] = said != "met"


class Audit:
    """Give it each outcome as the engine moves on, and each message when the engine is at that message's seq."""

    def __init__(self, engine: Engine, is_foreign: bool) -> None:
        """Messages are foreign if another version of the model published them. They may lack newer fields."""
        self._engine, self._is_foreign = engine, is_foreign
        self._unpublished: dict[str, deque[Message]] = {"risk": deque(), "alerts": deque(), "rejects": deque()}
        self._last_margins: dict[str, tuple[str, Message]] = {}
        self._close: Figures | None = None
        self._figures_seq: int | None = None

    def expect(self, outcome: Outcome) -> None:
        """These must each be published once, in this order."""
        self._close = outcome.closes[-1] if outcome.closes else self._close
        closes = [figures.risk for figures in outcome.closes]
        for role, messages in (("risk", closes), ("alerts", outcome.alerts), ("rejects", outcome.rejects)):
            self._unpublished[role] += _plain(messages)

    def excuse(self, role: str, before_seq: float) -> None:
        """Retention has deleted this topic's messages up to here."""
        waiting = self._unpublished.get(role)
        while waiting and waiting[0]["seq"] < before_seq:
            waiting.popleft()

    def check(self, role: str, place: str, message: Message) -> None:
        self._require_published(before_seq=message["seq"])
        if role == "margins":
            self._recompute()
            if message.get("member") not in self._margins:
                raise Difference(f"{place}: seq {message['seq']} has no member {message.get('member')!r}")
            expected = self._margins[message["member"]]
            if self._close and self._close.risk.seq == message["seq"]:
                (paid,) = (each for each in self._close.margins if each.member == message["member"])
                expected = expected | {name: _plain(getattr(paid, name)) for name in SEQ_AND_TIME}
            self._compare(place, message, expected)
            self._last_margins[message["member"]] = (place, message)
        elif role == "risk":
            self._recompute()
            closed = self._next(role, place, message)["closed"] if message.get("closed") else None
            self._compare(place, message, self._risk | {"closed": closed})
        else:
            self._compare(place, message, self._next(role, place, message))

    def finish(self, superseded: set[str], has_every_member: bool) -> None:
        """Nothing is missing, and each member's latest margin is the right one, unless a later one has come since."""
        self._require_published(before_seq=self._engine.seq + 1)
        self._recompute()
        for member, expected in self._margins.items():
            if member in superseded:
                continue
            if member in self._last_margins:
                place, message = self._last_margins[member]
                self._compare(f"{place} (the member's latest)", message, expected, skip=SEQ_AND_TIME)
            elif has_every_member:
                raise Difference(f"no margin was published for member {member!r}")

    def _next(self, role: str, place: str, message: Message) -> Message:
        if not self._unpublished[role]:
            raise Difference(f"{place}: the journal does not give this message, or not twice: {message}")
        return self._unpublished[role].popleft()

    def _require_published(self, before_seq: int) -> None:
        for role, waiting in self._unpublished.items():
            if waiting and waiting[0]["seq"] < before_seq:
                raise Difference(f"the {role} topic lacks {waiting[0]}")

    def _recompute(self) -> None:
        if self._figures_seq == self._engine.seq:
            return
        self._figures_seq = self._engine.seq
        book, figures = self._engine.book(), self._engine.figures()
        plain = reference.margins(book)
        totals = ("crowdix", "mean_exposure", "std_exposure", "margin_a")
        self._risk = _plain(figures.risk) | {name: getattr(plain.crowding, name) for name in totals}
        self._margins = {margin["member"]: margin for margin in _plain(figures.margins)}
        parts = {name: book.by_member(values) for name, values in plain.parts.items()}
        for number, margin in enumerate(self._margins.values()):
            margin |= {name: float(values[number]) for name, values in plain.members.items()}
            margin["requirement_parts"] = {name: float(values[number]) for name, values in parts.items()}
            for account in margin["accounts"]:
                column = book.accounts.index((margin["member"], account["account"]))
                account |= {name: float(values[column]) for name, values in plain.accounts.items()}
                account["requirement_parts"] = {name: float(values[column]) for name, values in plain.parts.items()}
        # Rounding in a figure of risk is of the size of the book's risk, and in a loss of the size of its value.
        self._slack = _TOLERANCE * (plain.crowding.member_sigma.sum() + 1e-3 * book.gross.sum())

    def _compare(self, place: str, published: Message, expected: Message, skip: Sequence[str] = ()) -> None:
        for field, right in expected.items():
            if self._is_foreign and (field not in published or field == "model_version"):
                continue
            found = published.get(field, "absent")
            if not (field in skip or field in _UNCHECKED or self._agrees(field, found, right)):
                about = f" of member {expected['member']!r}" if "member" in expected else ""
                raise Difference(f"{place}: at seq {expected['seq']}, {field}{about} is {found}, and should be {right}")

    def _agrees(self, field: str, found: Any, right: Any) -> bool:
        if found == right:
            return True
        if isinstance(right, float) and isinstance(found, int | float):
            self._recompute()
            return bool(abs(found - right) <= (0 if field in _NOT_MONEY else self._slack) + _TOLERANCE * abs(right))
        if isinstance(right, dict) and isinstance(found, dict):
            return all(self._agrees(name, found.get(name), value) for name, value in right.items())
        if isinstance(right, list | tuple) and isinstance(found, list) and len(found) == len(right):
            return all(self._agrees(field, *pair) for pair in zip(found, right, strict=True))
        return False


def _plain(messages: object) -> Any:
    return msgspec.to_builtins(messages)
