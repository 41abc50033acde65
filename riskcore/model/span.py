"""A margin in the manner of SPAN. For each account, the sum over contract families of

    max(scanning risk + charge between months - credit between families, short option minimum)

A clearing house publishes SPAN's parameters in a daily file. Here they come from the `span_*` settings and the live
covariance. The options' net value is left out, because a member's shortfall already counts it.
"""

import numpy as np

from riskcore.model.book import Book, Floats, sum_by_group
from riskcore.model.families import families_of
from riskcore.model.risk_arrays import EXTREME, RiskArrays
from riskcore.model.scenarios.elliptical import split
from riskcore.settings import Settings

_SAME_PRICE_MOVE = np.array([*(np.arange(EXTREME) ^ 1), EXTREME, EXTREME + 1])
_PARTNERS = 10
"""How many other families each one picks to earn credit against. All pairs of 5,000 stocks would take minutes."""


def margins(book: Book, pairs: Floats) -> Floats:
    """Returns each account's SPAN margin. `pairs` are the `related_families` of this book, or of an earlier one."""
    settings = book.settings
    arrays = RiskArrays(book)
    is_option = book.carriers != np.arange(len(book.carriers))
    minimums = settings.span_short_option_rate * book.unit_notionals * arrays.ranges * is_option

    charge, price_risk, net_delta, minimum = np.zeros((4, len(arrays.families.rows), len(book.accounts)))
    family_of: dict[int, int] = {}
    for family, rows in enumerate(arrays.families.rows):
        family_of |= dict.fromkeys(rows, family)
        if (held := book.quantities[rows]).any():
            charge[family], price_risk[family] = _scan(arrays.losses[rows].T @ held)
            charge[family] += arrays.between_months(rows)
            net_delta[family] = arrays.deltas[rows] @ held
            minimum[family] = minimums[rows] @ (-held).clip(min=0)

    # Without the cap, one small hedge would earn a credit on the whole risk of a straddle, whose delta is near 0.
    sizes = np.abs(net_delta)
    rates = np.divide(np.minimum(price_risk, widest_move(settings) * sizes), sizes, out=price_risk, where=sizes > 0)
    for (first, second, rho), share in zip(pairs.tolist(), credit_shares(settings, pairs), strict=True):
        legs = [family_of[int(first)], family_of[int(second)]]
        left = net_delta[legs]
        spread = np.abs(left).min(axis=0) * (np.sign(left).prod(axis=0) * rho < 0) * (legs[0] != legs[1])
        charge[legs] -= share * spread * rates[legs]
        net_delta[legs] -= np.sign(left) * spread  # No delta is used in two spreads.
    total: Floats = np.maximum(charge, minimum).sum(axis=0)
    return total


def widest_move(settings: Settings) -> float:
    """Returns the scanning risk of a stock or a future, in price ranges."""
    return max(1.0, settings.span_extreme_move * settings.span_extreme_cover)


def credit_shares(settings: Settings, pairs: Floats) -> Floats:
    """Returns the share of its price risk that each pair is credited: 1 - sqrt((1 - |rho|) / 2), up to the cap.

    That is because two opposite legs of equal risk R, correlated by rho, have a risk of 2 R sqrt((1 - rho) / 2)
    together.
    """
    shares: Floats = np.minimum(1 - np.sqrt((1 - np.abs(pairs[:, 2])) / 2), settings.span_credit_cap)
    return shares


def related_families(book: Book) -> Floats:
    """Returns the pairs of families that are correlated enough to earn a credit, as `Fit.pairs` holds them.

    A family's return is taken to be the sum of those of its stocks and futures.
    """
    legs = [[row for row in rows if book.carriers[row] == row] for rows in families_of(book).rows]
    rows = [row for leg in legs for row in leg]
    numbers = np.repeat(np.arange(len(legs)), list(map(len, legs)))
    covariance = book.live_covariance[np.ix_(rows, rows)]
    for _ in range(2 if len(rows) > len(legs) else 0):
        covariance = sum_by_group(covariance, numbers, len(legs)).T
    correlation = split(covariance)[1] - np.eye(len(legs))
    pairs = set()
    for one, closeness in enumerate(np.abs(correlation)):
        others = np.flatnonzero(closeness >= book.settings.span_credit_correlation)
        closest = others[np.argsort(-closeness[others], kind="stable")[:_PARTNERS]].tolist()
        pairs |= {(min(one, other), max(one, other)) for other in closest}
    ranked = sorted(sorted(pairs), key=lambda pair: -abs(correlation[pair]))
    return np.array([(legs[one][0], legs[other][0], correlation[one, other]) for one, other in ranked]).reshape(-1, 3)


def _scan(losses: Floats) -> tuple[Floats, Floats]:
    """Returns each account's scanning risk and price risk, from 16 x accounts of losses.

    The scanning risk is the worst loss. The price risk is the part of it that is due to price, not to volatility or
    time.
    """
    worst = losses.argmax(axis=0)
    accounts = np.arange(losses.shape[1])
    risk = losses[worst, accounts].clip(min=0)
    price_risk = (risk + losses[_SAME_PRICE_MOVE[worst], accounts]) / 2 - losses[:2].mean(axis=0)
    return risk, price_risk.clip(0, risk)
