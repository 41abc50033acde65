"""What falls due as event time passes: an ex-date, a refit, a new stress score, and a closed day's backtest."""

import datetime as dt
import math

import numpy as np

from riskcore.engine.editor import Editor
from riskcore.model import policy
from riskcore.model.methods import TooFewScenarios, account_margins
from riskcore.model.waterfall import cover


def on_time(editor: Editor) -> None:
    """Follows every handler."""
    state, now = editor.state, editor.state.calendar.now
    if now >= state.market.next_ex:
        _go_ex(editor)
    if now >= state.stress.expires_at:
        rescore(editor)
    if now >= state.policy.next_refit or (state.policy.awaits_positions and editor.touched.holdings):
        _refit(editor)
    if (touched := editor.touched).closed:
        touched.book = touched.book or state.book()
        state.backtest.close(touched.book, touched.closed)


def refit_soon(editor: Editor) -> None:
    """Before this event's thresholds are judged."""
    editor.state.policy.next_refit = -math.inf


def start_over(editor: Editor) -> None:
    """The model has changed, or its settings. Nothing that was computed before may stand."""
    editor.touched.everything = True
    refit_soon(editor)
    rescore(editor)
    _go_ex(editor)


def rescore(editor: Editor) -> None:
    stress, was_scored = editor.state.stress, editor.state.stress.probability is not None
    stress.score(editor.state.calendar.now)
    editor.touched.lost_stress_score = bool(was_scored and stress.model and stress.probability is None)
    editor.touched.policy = True


def _go_ex(editor: Editor) -> None:
    market, now, zone = editor.state.market, editor.state.calendar.now, editor.clock.zone
    dates = {dividend.date for contract in market.contracts.values() for dividend in contract.dividends}
    market.ex_through = max((date for date in dates if zone.start_of(date) <= now), default=dt.date.min)
    market.next_ex = min((zone.start_of(date) for date in dates if date > market.ex_through), default=math.inf)
    editor.touched.everything = True


def _refit(editor: Editor) -> None:
    state, touched, settings = editor.state, editor.touched, editor.state.settings
    touched.refit, has_fund = True, settings.default_fund > 0
    if not (policy.needs_refits(settings) or has_fund or state.policy.fit or state.policy.fund_used is not None):
        state.policy.next_refit = math.inf
        return
    book, margins = state.book(), None
    touched.book, held = book, book.quantities.any()
    # An empty book is fitted again at its first position, and not only minutes later.
    state.policy.next_refit = state.calendar.now + settings.refit_seconds if held else math.inf
    state.policy.awaits_positions = not held

    if settings.margin_method not in ("margin_a", "span") and held:
        try:
            margins = account_margins(book)
            if not np.isfinite(margins).all():
                raise FloatingPointError(f"{settings.margin_method} gives no finite margin for this book")
        # The same events would fail again in every recovery, so a method that fails must not stop the engine.
        except (TooFewScenarios, np.linalg.LinAlgError, ArithmeticError) as error:
            margins, touched.method_failure = None, str(error)
    state.policy.fit = policy.fit(book, margins) if policy.needs_refits(settings) else None
    touched.cover = cover(book) if has_fund else None
    state.policy.fund_used = touched.cover.share if touched.cover else None
    touched.policy = True
