import datetime as dt
import statistics
from dataclasses import replace
from itertools import pairwise
from math import log, sqrt

import numpy as np
import pytest
from pytest import approx

from riskcore.studies.microsimulation.accounts import ClientAccounts
from riskcore.studies.microsimulation.dominance import dominance, exceedance, expected_excess
from riskcore.studies.microsimulation.history import Crisis, MarketHistory, simulated_history, simulated_stocks
from riskcore.studies.microsimulation.indicators import compare_indicators, historical_var
from riskcore.studies.microsimulation.strategies import compare_strategies
from riskcore.studies.microsimulation.trading import Size, next_expiries, portfolios, trade

MARKET, CRISES = simulated_history(3)
START, END = dt.date(2008, 1, 1), dt.date(2009, 1, 31)
SMALL = Size(clients=8, paths=1)


def days(*dates):
    return np.array(dates, dtype="datetime64[D]")


def with_series(**levels):
    flat = {name: np.full(len(MARKET.dates), level) for name, level in levels.items()}
    return replace(MARKET, series=MARKET.series | flat)


def test_futures_expire_on_the_third_friday_of_december():
    expiries = next_expiries(days("2014-12-18", "2014-12-19", "2017-01-03"))
    assert list(expiries) == list(days("2014-12-19", "2015-12-18", "2017-12-15"))


@pytest.mark.parametrize("activity", [1, 2])
def test_a_days_volume_grows_with_the_square_of_activity_and_longs_equal_shorts(activity):
    (positions,) = trade(days("2008-01-02"), np.array([activity]), Size(clients=2, paths=40_000))
    assert not positions.net.sum(axis=1).any()
    # Two clients trade once with chance 2p(1 - p). When they trade twice, half the time it nets to little.
    p, amount = 0.1 * activity, 50 * activity
    assert np.abs(positions.net[:, 0]).mean() == approx((2 * p * (1 - p) + p * p) * amount, rel=0.04)


def test_nearer_contract_leaves_the_book_at_its_expiry():
    # Traded a year before, all of it is in the nearer contract.
    dates = days("2013-12-20", "2014-12-18", "2014-12-19")
    opened, kept, expired = trade(dates, np.array([1, 0, 0]), Size(clients=50, paths=1))
    assert opened.gross.sum() == kept.gross.sum() > 0
    assert expired.gross.sum() == 0


def losses_of_one_long(changes, *, limit=0.0, keep_profits=False):
    """Of ten contracts, under a requirement of 50."""
    accounts, position, margin = ClientAccounts((1,), keep_profits=keep_profits), np.array([10.0]), np.array([50.0])
    accounts.close_day(0 * position, 0, 0 * margin, margin, limit)
    return [accounts.close_day(position, change, margin, margin, limit)[0] for change in changes]


def test_unpaid_call_loses_two_days_moves_less_the_margin_once():
    assert losses_of_one_long([-3, -4, -1, 0]) == [0, 20, 0, 0]


def test_call_that_is_paid_loses_nothing():
    assert losses_of_one_long([-3, -4, 0], limit=45) == [0, 0, 0]


def test_profits_left_in_the_account_absorb_a_loss():
    assert losses_of_one_long([1, -3, -4]) == [0, 0, 20]
    assert losses_of_one_long([1, -3, -4], keep_profits=True) == [0, 0, 10]


def client_by_client(market, rule):
    """The 2017 paper in plain loops, where no call is paid: each day's margin and loss per contract."""
    period, prices = market.period(START, END), market.prices.tolist()
    margins, held, stranded, rows = [0.0] * 8, [0.0] * 8, {}, []
    closes = trade(market.dates[period], np.ones(period.stop - period.start), SMALL)
    last_gross = [0.0] * 8
    for day, positions in enumerate(closes, period.start):
        sigma = np.std([log(b / a) for a, b in pairwise(prices[day - 250 : day + 1])], ddof=1)
        var, change = 2.3263478740 * sqrt(2) * sigma * prices[day], prices[day] - prices[day - 1]
        loss = sum(max(0, -balance - position * change) for balance, position in stranded.values())
        liquidated, stranded = stranded, {}
        for client, (net, gross) in enumerate(zip(positions.net[0], positions.gross[0], strict=True)):
            balance = margins[client] + held[client] * change
            due = rule(var * abs(held[client]) + last_gross[client] / 4, margins[client], market.dates[day])
            if due > balance and client not in liquidated:
                stranded[client] = balance, held[client]
            margins[client] = rule(var * abs(net) + gross / 4, margins[client], market.dates[day])
            held[client], last_gross[client] = net, gross
        rows.append((sum(margins) / (sum(last_gross) or 1), loss / (sum(last_gross) or 1)))
    return np.array(rows).T


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("smooth_transition", lambda raw, last, date: max(min(last or np.inf, 1.25 * raw), raw)),
        (
            "immediate_transition",
            lambda raw, last, date: raw if CRISES[0].first <= date <= CRISES[0].last else 1.25 * raw,
        ),
    ],
)
def test_strategy_matches_the_paper_worked_client_by_client(name, rule):
    market = with_series(vix=20.0, bid_ask_spread=0.5)
    result = compare_strategies(market, START, END, CRISES, SMALL, illiquidity_scale=1e15).strategies[name]
    margins, losses = client_by_client(market, rule)
    assert losses.any()
    assert result.margins == approx(margins)
    assert result.losses == approx(losses)


def test_strategies_share_one_average_margin_and_lose_nothing_while_funding_is_free():
    result = compare_strategies(with_series(funding_spread=0.0), START, END, CRISES, SMALL).strategies
    average = result["smooth_transition"].margins.mean()
    for name in ("full_smoothing", "no_smoothing", "immediate_levelled"):
        assert result[name].margins.mean() == approx(average)
    assert not any(each.losses.any() or each.unpaid for each in result.values())


def test_calls_go_unpaid_with_the_papers_probability():
    market, size = with_series(vix=20.0, funding_spread=0.002), Size(clients=300, paths=20)
    start, end = dt.date(2008, 1, 2), dt.date(2008, 1, 3)
    strategy = compare_strategies(market, start, end, [], size).strategies["full_smoothing"]
    period = market.period(start, end)
    (first, second), (positions, _) = market.prices[period], trade(market.dates[period], np.ones(2), size)
    calls = (strategy.settings.flat_margin_rate * np.abs(positions.net) - positions.net) * (second - first)
    assert strategy.unpaid == approx(statistics.mean(1 - np.exp(-0.002 * calls[calls > 0])), abs=0.05)


def test_with_one_stock_a_loss_follows_a_two_day_move_beyond_the_years_tails():
    market, size = replace(MARKET, series={"vix": MARKET.series["vix"]}), Size(clients=20, paths=2)
    result = compare_indicators(market, market.prices[:, None], START, dt.date(2010, 12, 31), size)
    first, prices = market.period(START, END).start, market.prices
    loss_days = np.flatnonzero(result.losses["take_all"]) + first
    assert len(loss_days) > 20
    for day in loss_days:
        year = prices[day - 251 : day - 1] / prices[day - 252 : day - 2] - 1
        assert not np.percentile(year, 1) <= prices[day] / prices[day - 2] - 1 <= np.percentile(year, 99)
    assert result.losses["take_nothing"].sum() < result.losses["take_all"].sum()
    assert {number for number, _ in result.fits} == {2, 3, 4, 5}


def test_with_several_stocks_the_days_of_loss_depend_on_what_clients_hold_and_on_the_regime():
    def loss_days(seed):
        result = compare_indicators(
            MARKET, simulated_stocks(MARKET, 4, 0), START, dt.date(2012, 1, 1), Size(10, 1, seed)
        )
        return [tuple(np.flatnonzero(losses)) for losses in result.losses.values()]

    assert len({*loss_days(1), *loss_days(2)}) == 4


def test_net_position_is_worth_what_its_two_futures_are_with_interest():
    dates, size = days("2014-06-02", "2014-06-03"), Size(clients=30, paths=1)
    (plain, _), (grown, _) = (portfolios(dates, np.array([1, 0]), size, 3, rate) for rate in (0.0, 0.1))
    near, far = 1.1 ** (200 / 365), 1.1 ** (564 / 365)  # To 19 December 2014 and 18 December 2015.
    in_the_far = (grown.net - near * plain.net) / (far - near)
    assert in_the_far.any() and in_the_far == approx(in_the_far.round(), abs=1e-6)
    assert (np.abs(in_the_far) + np.abs(plain.net - in_the_far)).sum(axis=2) == approx(plain.gross)


def test_historical_var_is_the_first_percentile_of_a_portfolios_profits():
    random = np.random.default_rng(0)
    held, scenarios = random.normal(size=(3, 700, 4)), random.normal(size=(250, 4))
    assert historical_var(held, scenarios) == approx(-np.percentile(held @ scenarios.T, 1, axis=2), rel=1e-5)


@pytest.mark.parametrize(
    ("losses", "others", "order"),
    [([0, 1, 2], [3, 0, 1], 1), ([1, 1, 1], [0, 0, 3], 2), ([0, 0, 3], [1, 1, 1], None), ([2, 2, 2], [0, 0, 3], None)],
)
def test_dominance_is_first_order_for_smaller_losses_and_second_for_steadier(losses, others, order):
    assert dominance(np.array(losses), np.array(others)) == order
    assert dominance(np.array(losses), np.array(losses)) is None


def test_f_and_t_are_the_share_and_the_average_amount_above_a_level():
    losses, levels = np.array([0.0, 0, 1, 3]), np.array([0.0, 1, 3])
    assert exceedance(losses, levels) == approx([0.5, 0.25, 0])
    assert expected_excess(losses, levels) == approx([1, 0.5, 0])


def test_last_value_stands_for_a_week_and_no_longer():
    dates = days("2008-01-01", "2008-01-02", "2008-01-09", "2008-01-10")
    market = MarketHistory(dates, np.ones(4), {"vix": np.array([np.nan, 20, np.nan, np.nan])})
    assert market.carried("vix") == approx([np.nan, 20, 20, np.nan], nan_ok=True)
    with pytest.raises(ValueError, match="vix has no value on 2008-01-10"):
        market.complete("vix", slice(1, 4))


def test_period_needs_a_year_before_it_daily_prices_and_a_calm_day():
    with pytest.raises(ValueError, match="cover 2007-12-17 to 2020-12-31"):
        MARKET.period(dt.date(2007, 6, 1), END)
    holed = MarketHistory(np.delete(MARKET.dates, slice(300, 320)), np.delete(MARKET.prices, slice(300, 320)), {})
    with pytest.raises(ValueError, match="none between 2008-02-22 and 2008-03-24"):
        holed.period(START, END)
    with pytest.raises(ValueError, match="every day is in a crisis"):
        compare_strategies(MARKET, START, END, [Crisis("all", START, END)], SMALL)
