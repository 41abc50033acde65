"""The settings against noise that the manual recommends, on ten real days."""

import re
import tomllib
from collections import Counter
from itertools import groupby

import pytest

from riskcore import Engine, Settings
from riskcore.events import Trade
from streams.inputs.files import Inputs
from streams.inputs.files.timeline import history
from tests.support.manual import ROOT

pytestmark = pytest.mark.slow

PAGE = (ROOT / "docs" / "calls.md").read_text()
LOOK_SECONDS = 10


def worked(events, changes):
    """The calls, the raises, and the longest that a shortfall over half the collateral may have gone uncalled."""
    engine, told, fine_at, exposed, longest = Engine(Settings(assume_funded=True, **changes)), Counter(), {}, set(), 0.0
    for _, some in groupby(
        events, lambda each: each.time.timestamp() // LOOK_SECONDS if isinstance(each, Trade) else id(each)
    ):
        some = list(some)
        if not fine_at and isinstance(some[0], Trade):
            opened = some[0].time.timestamp()
        told.update(each.state for each in engine.apply(some).alerts if each.kind == "margin_call")
        figures = engine.figures()
        now, called = figures.risk.time.timestamp(), {call.member for call in figures.calls}
        is_funded = any(each.collateral for each in figures.margins)
        were, exposed = (
            exposed,
            {each.member for each in figures.margins if is_funded and each.shortfall > each.collateral / 2} - called,
        )
        # From the last look at which all was well to the first at which it is again, so this errs on the long side.
        longest = max([longest, *(now - fine_at.get(member, opened) for member in were | exposed)])
        fine_at |= {each.member: now for each in figures.margins if each.member not in exposed}
        if not isinstance(some[0], Trade):
            fine_at = {}
    return told["opened"], told["raised"], longest


def test_recommended_settings_leave_a_fifth_of_the_calls_and_no_large_shortfall_uncalled_for_long(shared_data):
    inputs = Inputs(trades=(shared_data / "nepse" / "trades",), prices=(shared_data / "nepse" / "closes.csv",))
    events = [event for batch in history(inputs, "UTC", lambda _: None) for event in batch.events]
    (recommended,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    calls, raises, longest_seconds = worked(events, tomllib.loads(recommended))
    assert calls + raises <= 5_340 / 5 and 0 < longest_seconds <= 300
    assert f"| {calls:,} | {raises:,} | {longest_seconds:.0f} s |" in PAGE
