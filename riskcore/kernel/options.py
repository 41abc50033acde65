"""The formulas of `riskcore.model.options`, compiled, for one option at a time."""

import math

from riskcore.kernel.compiling import compiled, inlined, not_inlined

_LOWEST = 1e-4
_HIGHEST = 10.0
_HIGHEST_OF_A_SCALE = 1e9
"""The highest implied volatility under a fixed scale, in place of `_HIGHEST`.

A fixed scale may be a last close of a few cents, and the moves after it many times that.
"""
_STEPS = 200


@not_inlined
def value(
    sign: float, future: float, strike: float, years: float, volatility: float, rate: float, fixed_scale: float
) -> tuple[float, float, float]:
    """Returns an option's price, delta and vega: by Bachelier if it has a `fixed_scale`, and else by Black.

    `sign` is 1 for a call and -1 for a put.
    """
    root = math.sqrt(years)
    discount = math.exp(-rate * years) if rate else 1.0
    if fixed_scale:
        spread = volatility * root * fixed_scale
        d = (future - strike) / spread
        delta = sign * discount * _normal(sign * d)
        density = discount * _density(d)
        return (future - strike) * delta + spread * density, delta, density * root * fixed_scale
    spread = volatility * root
    d = math.log(future / strike) / spread + spread / 2
    delta = sign * discount * _normal(sign * d)
    price = future * delta - sign * discount * strike * _normal(sign * (d - spread))
    return price, delta, discount * future * _density(d) * root


@compiled
def implied_volatility(
    sign: float, future: float, strike: float, years: float, price: float, rate: float, fixed_scale: float
) -> float:
    """Returns the volatility at which an option is worth `price`.

    It returns 0 if there is none, as when the price is under the option's intrinsic value. It uses Newton's method,
    with a step of bisection wherever that would leave the bracket or gains too little.
    """
    low = _LOWEST
    high = _HIGHEST_OF_A_SCALE if fixed_scale else _HIGHEST
    least = value(sign, future, strike, years, low, rate, fixed_scale)[0]
    if not least < price < value(sign, future, strike, years, high, rate, fixed_scale)[0]:
        return 0.0
    volatility = 0.3
    step = high
    for _ in range(_STEPS):
        worth, _, vega = value(sign, future, strike, years, volatility, rate, fixed_scale)
        low, high = (volatility, high) if worth < price else (low, volatility)
        better = volatility - (worth - price) / vega
        if abs(better - volatility) <= 1e-13 * volatility:
            return better
        if not (low < better < high and abs(better - volatility) < step / 2):
            better = math.sqrt(low * high)
        volatility, step = better, abs(better - volatility)
        if high - low <= 1e-15 * high:
            break
    return volatility


@inlined
def _normal(d: float) -> float:
    return math.erfc(-d / math.sqrt(2)) / 2


@inlined
def _density(d: float) -> float:
    return math.exp(-d * d / 2) / math.sqrt(2 * math.pi)
