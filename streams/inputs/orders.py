"""Builds an event from what an operator has typed.

It is checked more strictly than an event from a feed, since a person can be asked to correct it.
"""

import datetime as dt
import uuid
from collections.abc import Mapping
from typing import Any, get_args

import msgspec

from riskcore.events import CallAction, Collateral, Haircut, Payment, SettingsChange, StressPeriod
from riskcore.outputs import Figures
from riskcore.state.names import unknown_member

Order = CallAction | Payment | Collateral | Haircut | SettingsChange | StressPeriod
"""An event that an operator may send by hand."""
_KINDS = {kind.__struct_config__.tag: kind for kind in get_args(Order)}
_MAX_TIME_AHEAD = dt.timedelta(days=7)


class UnknownMember(ValueError):
    """An operator named a member that the book does not have."""

    def __init__(self, name: str, figures: Figures) -> None:
        super().__init__(unknown_member(name, [margin.member for margin in figures.margins]))


def check_member(name: str, figures: Figures) -> None:
    """Raises UnknownMember unless the book has a member of this name."""
    if all(margin.member != name for margin in figures.margins):
        raise UnknownMember(name, figures)


def order(fields: Mapping[str, Any], by: str, figures: Figures, admits_member: bool = False) -> Order:
    """Returns the event that `fields` describe, or raises a ValueError that says what is wrong.

    `by` is the operator's name. A payment or balance with no `time` gets the book's, and its member must be in the book
    already unless `admits_member` is set.
    """
    if not isinstance(tag := fields.get("type"), str) or (kind := _KINDS.get(tag)) is None:
        raise ValueError(f"`type` must be one of {', '.join(map(str, _KINDS))}; other events go to the input topics")
    for name in sorted(fields.keys() - {"type", *kind.__struct_fields__}):
        raise ValueError(f"a {tag} has no field {name!r}; it has {', '.join(kind.__struct_fields__)}")
    if not str(fields.get("reason") or "").strip():
        raise ValueError("`reason` is missing: say why, for the record")
    filled = dict(fields) | {"by": by}
    if kind in (Payment, Collateral) and filled.get("time") is None:
        if figures.risk.time is None:
            raise ValueError("the book has no time yet, so the event needs its own `time`")
        filled["time"] = figures.risk.time
        if kind is Payment and filled.get("id") is None:  # The book's time may stand still between two payments.
            filled["id"] = uuid.uuid4().hex
    event: Order = msgspec.convert(filled, kind)
    time = getattr(event, "time", None)
    now = figures.risk.time
    if time and now and time.replace(tzinfo=time.tzinfo or dt.UTC) - now > _MAX_TIME_AHEAD:
        raise ValueError(f"`time` is over a week past the book's, {now.isoformat()}, and would move that for good")
    if isinstance(event, Payment | Collateral) and not admits_member:
        check_member(event.member, figures)
    return event
