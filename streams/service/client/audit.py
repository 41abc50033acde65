"""The checks of `crowdix verify`, which compare published messages with what the journal's events give.

The figures of risk are recomputed with the reference model, and not with the kernel that published them.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

import msgspec

from riskcore import Engine
from riskcore.model import reference
from riskcore.outputs import Figures, Outcome
from streams.errors import CrowdixError
from streams.service.engine.publisher import TRANSIENT_FIELDS

Message = dict[str, Any]
"""A message of an output topic, as decoded JSON."""

_TOLERANCE = 1e-9
_UNCHECKED = ("crowdix_peak", "detail", "input", "top_members", "top_instruments")
"""The fields that are not compared. A peak depends on when publications happened, and a later release may word a
reject differently."""
_NOT_MONEY = ("crowdix", "price", "previous_price", "quantity", "scale")
"""The fields that have only the relative tolerance, and not the allowance for rounding in amounts of money."""
_CROWDING_FIELDS = ("crowdix", "mean_exposure", "std_exposure", "margin_a")
"""The fields of a `risk` message that are taken from the reference model."""


class Difference(CrowdixError):
    """What was published is not what it should be. The message says where, and how it differs."""


class RepeatCheck:
    """Checks what holds under any model: no alert, reject or close comes twice, and each call's alerts come in turn.

    Give it the messages in order of seq.
    """

    def __init__(self, has_all_alerts: bool) -> None:
        self._has_all_alerts = has_all_alerts
        """Whether the alerts topic still has its start. If not, a member's first alert may be any step of a call."""
        self._seq = 0
        self._seen_at_this_seq: set[tuple[str, str]] = set()
        self._seen_closes: set[tuple[str, str]] = set()
        self._has_open_call: dict[str, bool] = {}

    def check(self, role: str, location: str, message: Message) -> None:
        """Checks the next message, which is from the topic with this role. `location` is quoted in a `Difference`."""
        if message["seq"] != self._seq:
            self._seq = message["seq"]
            self._seen_at_this_seq = set()
        if role in ("alerts", "rejects") or (role == "risk" and message.get("closed")):
            self._check_published_once(role, location, message)
        if role == "alerts" and message.get("kind") == "margin_call":
            self._check_call_in_turn(location, message)

    def _check_published_once(self, role: str, location: str, message: Message) -> None:
        """Raises at a repeat. An alert is known by its id, a close by its date, and a reject by its seq alone."""
        seen = self._seen_closes if role == "risk" else self._seen_at_this_seq
        key = (role, str(message.get("id") or message.get("closed")))
        if key in seen:
            raise Difference(f"{location}: this message was published twice: {message}")
        seen.add(key)

    def _check_call_in_turn(self, location: str, message: Message) -> None:
        """Raises if a call is opened while the member has one, or takes any other step while the member has none."""
        member = message.get("member", "")
        state = message.get("state")
        if self._has_all_alerts or member in self._has_open_call:
            has_open_call = self._has_open_call.get(member, False)
            needs_open_call = state != "opened"
            if has_open_call != needs_open_call:
                has = "has an" if has_open_call else "has no"
                raise Difference(f"{location}: a call is {state} out of turn, since member {member!r} {has} open call")
        self._has_open_call[member] = state != "met"


class Audit:
    """Compares published messages with an engine that replays the journal.

    Give it each outcome as the engine moves on, and each message when the engine is at that message's seq.
    """

    def __init__(self, engine: Engine, is_other_model: bool) -> None:
        self._engine = engine
        self._is_other_model = is_other_model
        """Whether another version of the model published the messages, which may then lack newer fields."""
        self._awaited: dict[str, deque[Message]] = {"risk": deque(), "alerts": deque(), "rejects": deque()}
        """By topic, the closes, alerts and rejects that the engine has given and that have yet to be found there."""
        self._last_margins: dict[str, tuple[str, Message]] = {}
        """By member, the location and the content of its last `margins` message."""
        self._last_close: Figures | None = None

        self._recomputed_seq: int | None = None
        """The seq at which the expected figures below were computed."""
        self._expected_risk: Message = {}
        self._expected_margins: dict[str, Message] = {}
        self._money_tolerance = 0.0

    def expect(self, outcome: Outcome) -> None:
        """Notes the outcome's closes, alerts and rejects, each of which must be published once and in this order."""
        if outcome.closes:
            self._last_close = outcome.closes[-1]
        self._awaited["risk"] += _as_json([figures.risk for figures in outcome.closes])
        self._awaited["alerts"] += _as_json(outcome.alerts)
        self._awaited["rejects"] += _as_json(outcome.rejects)

    def excuse(self, role: str, before_seq: float) -> None:
        """Stops expecting a topic's messages before this seq, because retention has deleted them."""
        awaited = self._awaited.get(role)
        while awaited and awaited[0]["seq"] < before_seq:
            awaited.popleft()

    def check(self, role: str, location: str, message: Message) -> None:
        """Checks a message of the topic with this role, and that no earlier message is missing from any topic."""
        self._require_published(before_seq=message["seq"])
        if role == "margins":
            self._check_margin(location, message)
        elif role == "risk":
            self._check_risk(location, message)
        else:
            self._compare(location, message, self._take_awaited(role, location, message))

    def finish(self, superseded: set[str], has_every_member: bool) -> None:
        """Checks that no message is missing, and that each member's latest margin is right for the last event.

        Members in `superseded` are left out, because a margin from after that event has been published for them.
        `has_every_member` says that each of the others must have had a message.
        """
        self._require_published(before_seq=self._engine.seq + 1)
        self._recompute()
        for member, expected in self._expected_margins.items():
            if member in superseded:
                continue
            if member in self._last_margins:
                location, message = self._last_margins[member]
                self._compare(f"{location} (the member's latest)", message, expected, skip=TRANSIENT_FIELDS)
            elif has_every_member:
                raise Difference(f"no margin was published for member {member!r}")

    def _check_margin(self, location: str, message: Message) -> None:
        self._recompute()
        member = message.get("member")
        if member not in self._expected_margins:
            raise Difference(f"{location}: seq {message['seq']} has no member {member!r}")
        expected = self._expected_margins[member]
        close = self._last_close
        if close and close.risk.seq == message["seq"]:
            # What was paid at a close is only in the figures of that close, and not in the engine's afterwards.
            (at_close,) = (margin for margin in close.margins if margin.member == member)
            expected = expected | {name: _as_json(getattr(at_close, name)) for name in TRANSIENT_FIELDS}
        self._compare(location, message, expected)
        self._last_margins[member] = (location, message)

    def _check_risk(self, location: str, message: Message) -> None:
        self._recompute()
        closed = self._take_awaited("risk", location, message)["closed"] if message.get("closed") else None
        self._compare(location, message, self._expected_risk | {"closed": closed})

    def _take_awaited(self, role: str, location: str, message: Message) -> Message:
        """Removes and returns what the engine gave next for this topic, which `message` should match."""
        if not self._awaited[role]:
            raise Difference(f"{location}: the journal does not give this message, or not twice: {message}")
        return self._awaited[role].popleft()

    def _require_published(self, before_seq: int) -> None:
        for role, awaited in self._awaited.items():
            if awaited and awaited[0]["seq"] < before_seq:
                raise Difference(f"the {role} topic lacks {awaited[0]}")

    def _recompute(self) -> None:
        """Computes the expected figures at the engine's seq, unless that has been done.

        They are the engine's own messages, in which the reference model's figures replace the kernel's.
        """
        if self._recomputed_seq == self._engine.seq:
            return
        self._recomputed_seq = self._engine.seq
        book = self._engine.book()
        figures = self._engine.figures()
        recomputed = reference.margins(book)

        crowding = {name: getattr(recomputed.crowding, name) for name in _CROWDING_FIELDS}
        self._expected_risk = _as_json(figures.risk) | crowding

        self._expected_margins = {margin["member"]: margin for margin in _as_json(figures.margins)}
        parts_by_member = {name: book.by_member(values) for name, values in recomputed.parts.items()}
        for member_index, margin in enumerate(self._expected_margins.values()):
            margin |= _values_at(recomputed.members, member_index)
            margin["requirement_parts"] = _values_at(parts_by_member, member_index)
            for account in margin["accounts"]:
                account_index = book.accounts.index((margin["member"], account["account"]))
                account |= _values_at(recomputed.accounts, account_index)
                account["requirement_parts"] = _values_at(recomputed.parts, account_index)

        # Rounding in a figure of risk is of the size of the book's risk, and in a loss of the size of its value.
        self._money_tolerance = _TOLERANCE * (recomputed.crowding.member_sigma.sum() + 1e-3 * book.gross.sum())

    def _compare(self, location: str, published: Message, expected: Message, skip: Sequence[str] = ()) -> None:
        """Raises `Difference` at the first expected field that the published message lacks or has wrong."""
        for field, wanted in expected.items():
            if field in skip or field in _UNCHECKED:
                continue
            if self._is_other_model and (field not in published or field == "model_version"):
                continue
            found = published.get(field, "absent")
            if not self._agrees(field, found, wanted):
                about = f" of member {expected['member']!r}" if "member" in expected else ""
                raise Difference(
                    f"{location}: at seq {expected['seq']}, {field}{about} is {found}, and should be {wanted}"
                )

    def _agrees(self, field: str, found: Any, wanted: Any) -> bool:
        """Returns whether two values are equal, apart from rounding in floats at any depth."""
        if found == wanted:
            return True
        if isinstance(wanted, float) and isinstance(found, int | float):
            self._recompute()
            allowance = 0 if field in _NOT_MONEY else self._money_tolerance
            return bool(abs(found - wanted) <= allowance + _TOLERANCE * abs(wanted))
        if isinstance(wanted, dict) and isinstance(found, dict):
            return all(self._agrees(name, found.get(name), value) for name, value in wanted.items())
        if isinstance(wanted, list | tuple) and isinstance(found, list) and len(found) == len(wanted):
            return all(self._agrees(field, *pair) for pair in zip(found, wanted, strict=True))
        return False


def _values_at(arrays: dict[str, Any], index: int) -> dict[str, float]:
    """Returns the value that each named array has for one member or account."""
    return {name: float(values[index]) for name, values in arrays.items()}


def _as_json(value: object) -> Any:
    """Returns the value as the dicts, sequences, numbers and strings that its JSON holds."""
    return msgspec.to_builtins(value)
