"""What falls due as event time passes: an ex-date, a refit, a new stress score, and a closed day's backtest."""

import datetime as dt
import math

import numpy as np

from riskcore.engine.context import HandlerContext
from riskcore.model import policy
from riskcore.model.methods import TooFewScenarios, account_margins
from riskcore.model.waterfall import cover


def on_time(context: HandlerContext) -> None:
    """Follows every handler."""
    state, now = context.state, context.state.calendar.now
    if now >= state.market.next_ex:
        _go_ex(context)
    if now >= state.stress.expires_at:
        rescore(context)
    if now >= state.policy.next_refit or (state.policy.awaits_positions and context.changes.holdings):
        _refit(context)
    if (changes := context.changes).closed:
        changes.book = changes.book or state.book()
        state.backtest.close(changes.book, changes.closed)


def refit_soon(context: HandlerContext) -> None:
    """Before this event's thresholds are judged."""
    context.state.policy.next_refit = -math.inf


def start_over(context: HandlerContext) -> None:
    """The model has changed, or its settings. Nothing that was computed before may stand."""
    context.changes.everything = True
    refit_soon(context)
    rescore(context)
    _go_ex(context)


def rescore(context: HandlerContext) -> None:
    stress, was_scored = context.state.stress, context.state.stress.probability is not None
    stress.score(context.state.calendar.now)
    context.changes.lost_stress_score = bool(was_scored and stress.model and stress.probability is None)
    context.changes.policy = True


def _go_ex(context: HandlerContext) -> None:
    market, now, zone = context.state.market, context.state.calendar.now, context.clock.zone
    dates = {dividend.date for contract in market.contracts.values() for dividend in contract.dividends}
    market.ex_through = max((date for date in dates if zone.start_of(date) <= now), default=dt.date.min)
    market.next_ex = min((zone.start_of(date) for date in dates if date > market.ex_through), default=math.inf)
    context.changes.everything = True


def _refit(context: HandlerContext) -> None:
    state, changes, settings = context.state, context.changes, context.state.settings
    changes.refit, has_fund = True, settings.default_fund > 0
    if not (policy.needs_refits(settings) or has_fund or state.policy.fit or state.policy.fund_used is not None):
        state.policy.next_refit = math.inf
        return
    book, margins = state.book(), None
    changes.book, held = book, book.quantities.any()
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
            margins, changes.method_failure = None, str(error)
    state.policy.fit = policy.fit(book, margins) if policy.needs_refits(settings) else None
    changes.cover = cover(book) if has_fund else None
    state.policy.fund_used = changes.cover.share if changes.cover else None
    changes.policy = True
