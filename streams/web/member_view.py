"""Limits a user with the role `member` to its own figures, with nothing of the market's or of another member's."""

from aiohttp import web
from msgspec import UNSET
from msgspec.structs import replace

from riskcore.analysis import Scenario, ScenarioResult
from riskcore.analysis.scenario import Shift
from riskcore.outputs import Alert
from streams.inputs.orders import UnknownMember, check_member
from streams.security.users import User
from streams.web.access import USER
from streams.web.answers import latest, refusal

_WITHHELD = Shift(None, None, None)


def known_member(request: web.Request, name: str) -> str:
    """Returns `name` if the user may see that member and the book has it. Raises 403 or 404 otherwise.

    A member gets the same refusal for every name but its own, so it cannot learn who else is in the book.
    """
    if not (user := request[USER]).sees(name):
        raise refusal(web.HTTPForbidden, f"this token is for the figures of {user.member!r} alone")
    try:
        check_member(name, latest(request).figures)
    except UnknownMember as error:
        raise refusal(web.HTTPNotFound, f"the book has no member {name!r}" if user.member else str(error)) from None
    return name


def alert_for(user: User, alert: Alert) -> Alert:
    """Returns the alert as `user` may see it.

    A member gets no `reason` or `detail`, since an operator's notes may mention other members. A margin call keeps
    them: its reason says why the call was met, and is not such a note.
    """
    if user.member is None or alert.kind == "margin_call":
        return alert
    return replace(alert, reason=UNSET, detail=UNSET)


def check_scenario(user: User, scenario: Scenario) -> None:
    """Raises 403 if a member's scenario changes settings, or has a trade whose `member` is not that member.

    With a named counterparty, the change in a member's own margin would give the other's positions away.
    """
    if user.member is not None and (scenario.settings or any(each.member != user.member for each in scenario.trades)):
        raise refusal(web.HTTPForbidden, f"a member may try only shocks, and trades with `member` {user.member!r}")


def what_if_for(user: User, result: ScenarioResult) -> ScenarioResult:
    """Returns the result of a what-if as `user` may see it. A member gets only what concerns itself."""
    if user.member is None:
        return result
    members = [each for each in result.members if user.sees(each.member)]
    return replace(
        result,
        crowdix=_WITHHELD,
        margin_a=_WITHHELD,
        members=members,
        alerts=[each for each in result.alerts if user.sees(each.member)],
        new_accounts=[each for each in result.new_accounts if user.sees(each[0])],
        missing_prices=(),
    )
