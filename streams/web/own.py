"""What a member may see: its own figures, and nothing of the market's or of another's."""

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
    """A member gets the same refusal for every other name, so it cannot learn who else there is."""
    if not (user := request[USER]).sees(name):
        raise refusal(web.HTTPForbidden, f"this token is for the figures of {user.member!r} alone")
    try:
        check_member(name, latest(request).figures)
    except UnknownMember as error:
        raise refusal(web.HTTPNotFound, f"the book has no member {name!r}" if user.member else str(error)) from None
    return name


def alert_for(user: User, alert: Alert) -> Alert:
    """The desk's notes may speak of others. The reason why a call is met is no note."""
    if user.member is None or alert.kind == "margin_call":
        return alert
    return replace(alert, reason=UNSET, detail=UNSET)


def check_scenario(user: User, scenario: Scenario) -> None:
    """With a named counterparty, the change in a member's own margin would give the other's positions away."""
    if user.member is not None and (scenario.settings or any(each.member != user.member for each in scenario.trades)):
        raise refusal(web.HTTPForbidden, f"a member may try only shocks, and trades with `member` {user.member!r}")


def what_if_for(user: User, whole: ScenarioResult) -> ScenarioResult:
    if user.member is None:
        return whole
    members = [each for each in whole.members if user.sees(each.member)]
    return replace(
        whole,
        crowdix=_WITHHELD,
        margin_a=_WITHHELD,
        members=members,
        alerts=[each for each in whole.alerts if user.sees(each.member)],
        new_accounts=[each for each in whole.new_accounts if user.sees(each[0])],
        missing_prices=(),
    )
