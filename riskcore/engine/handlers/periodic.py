"""The handler of a clock event, and what falls due as event time passes: an ex-date, a stress score and a refit."""

import datetime as dt
import math

import numpy as np

from riskcore.engine.context import HandlerContext
from riskcore.events import Clock
from riskcore.model import policy
from riskcore.model.book import Book, Floats
from riskcore.model.methods import TooFewScenarios, account_margins
from riskcore.model.waterfall import cover
from riskcore.state.changes import RefitFindings


def on_clock(context: HandlerContext, event: Clock) -> None:
    if event.time:
        time, _ = context.clock.locate(event.time)
    else:
        time = context.clock.tick(event.seconds or 0.0)
    context.state.calendar.move_on(time)


def on_time(context: HandlerContext) -> None:
    """Does whatever has fallen due by the book's time. The engine calls this after every handler that has not refused.

    After a close it also runs the day's backtest, on the refit's copy of the book if there is one.
    """
    state = context.state
    changes = context.changes
    now = state.calendar.now
    if now >= state.market.next_ex:
        _go_ex(context)
    if now >= state.stress.expires_at:
        rescore(context)
    if now >= state.policy.next_refit or (state.policy.awaits_positions and changes.holdings):
        changes.refit = _refit(context)
    if changes.close:
        changes.book = changes.book or state.book()
        state.backtest.close(changes.book, changes.close.date)


def refit_soon(context: HandlerContext) -> None:
    """Asks for a refit after this event's handler, and so before its thresholds are judged."""
    context.state.policy.next_refit = -math.inf


def start_over(context: HandlerContext) -> None:
    """Has everything computed again, because the model or its settings have changed."""
    context.changes.everything = True
    refit_soon(context)
    rescore(context)
    _go_ex(context)


def rescore(context: HandlerContext) -> None:
    """Computes the stress model's probability again, and notes if it has lost the one that it had."""
    stress = context.state.stress
    was_scored = stress.probability is not None
    stress.score(context.state.calendar.now)
    context.changes.lost_stress_score = bool(was_scored and stress.model and stress.probability is None)
    context.changes.policy = True


def _go_ex(context: HandlerContext) -> None:
    """Values shares without the dividends whose ex-dates have begun, and finds when the next one begins."""
    market = context.state.market
    now = context.state.calendar.now
    zone = context.clock.zone
    dates = {dividend.date for contract in market.contracts.values() for dividend in contract.dividends}
    market.ex_through = max((date for date in dates if zone.start_of(date) <= now), default=dt.date.min)
    market.next_ex = min((zone.start_of(date) for date in dates if date > market.ex_through), default=math.inf)
    context.changes.everything = True


def _refit(context: HandlerContext) -> RefitFindings:
    """Computes what costs too much to compute after every event: the policy's fit, and the default fund's use."""
    state = context.state
    settings = state.settings
    needs_fit = policy.needs_refits(settings)
    has_fund = settings.default_fund > 0
    has_old_results = state.policy.fit or state.policy.fund_used is not None
    if not (needs_fit or has_fund or has_old_results):
        state.policy.next_refit = math.inf
        return RefitFindings()

    book = state.book()
    context.changes.book = book
    has_positions = book.quantities.any()
    # An empty book is fitted again at its first position, and not only minutes later.
    state.policy.next_refit = state.calendar.now + settings.refit_seconds if has_positions else math.inf
    state.policy.awaits_positions = not has_positions

    margins = None
    method_failure = ""
    if settings.margin_method not in ("margin_a", "span") and has_positions:
        try:
            margins = _finite_margins(book)
        # The same events would fail again in every recovery, so a method that fails must not stop the engine.
        except (TooFewScenarios, np.linalg.LinAlgError, ArithmeticError) as error:
            method_failure = str(error)
    state.policy.fit = policy.fit(book, margins) if needs_fit else None
    worst_defaults = cover(book) if has_fund else None
    state.policy.fund_used = worst_defaults.share if worst_defaults else None
    context.changes.policy = True
    return RefitFindings(method_failure, worst_defaults)


def _finite_margins(book: Book) -> Floats:
    """Returns each account's margin by the chosen method. Raises FloatingPointError unless all are finite."""
    margins = account_margins(book)
    if not np.isfinite(margins).all():
        raise FloatingPointError(f"{book.settings.margin_method} gives no finite margin for this book")
    return margins
