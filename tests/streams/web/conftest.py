from types import SimpleNamespace

import pytest

from riskcore.events import Clock
from streams.security.secret import Secret
from streams.security.users import User, Users, add_user
from streams.web.access import Access
from tests.streams.engines import monitor_after
from tests.support.events import close, collateral, settings, trade


@pytest.fixture
def desk(tmp_path):
    """A book at 10:02 on its second day, with a token for each role. M2 has a call for 497.90, and RIVAL one too."""
    users = [User("auditor", "viewer"), User("early shift", "operator"), User("treasury", "member", "M2")]
    tokens = {user.role: add_user(tmp_path / "users.toml", user) for user in users} | {"released": "r" * 16}
    monitor = monitor_after(
        settings(margin_scale=0, intraday=False, minimum_volatility=0.03),
        collateral("M2", 200),
        collateral("RIVAL-2", 10**7),
        close(1, X=10, SECRET=7),
        trade("RIVAL", "RIVAL-2", 5_000, 7, "SECRET", day=2, clock="09:50"),
        trade("M2", "RIVAL-2", 1_000, day=2),
        Clock(seconds=120),
    )
    access = Access(token=Secret(tokens["released"]), users=Users(tmp_path / "users.toml"))
    return SimpleNamespace(monitor=monitor, tokens=tokens, access=access, users=tmp_path / "users.toml")
