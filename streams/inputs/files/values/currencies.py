"""Reads currency codes and pairs, and checks which way up a rate is."""

import math
import re
from decimal import Context, Decimal

from streams.errors import InputError

# Currencies by their worth in dollars, to an order of magnitude or so. No figure is ever computed from these.
_ROUGHLY = {
    3: "KWD BHD OMR",
    1: "USD EUR GBP CHF CAD AUD NZD SGD BGN",
    0.25: "PLN ILS MYR RON AED SAR QAR PEN BRL",
    0.12: "SEK NOK DKK CNY CNH HKD",
    0.05: "MXN ZAR CZK TRY",
    0.03: "TWD THB EGP",
    0.013: "INR PHP RUB GBX",
    0.008: "JPY ISK NPR BDT KES",
    0.003: "HUF PKR LKR KZT",
    0.001: "KRW CLP NGN",
    0.00007: "IDR VND COP",
}
IN_DOLLARS = {name: dollars for dollars, names in _ROUGHLY.items() for name in names.split()}
_FAR_APART = math.log(4)
_DIGITS = Context(prec=20)


def code(name: str) -> str:
    """Returns a currency's code in capitals, so that `sek` is SEK.

    A code such as GBp is left as it is: that is pence, and must not be taken for pounds.
    """
    return name if re.fullmatch(r"[A-Z]{2}[a-z]", name) else name.upper()


def split_pair(name: str, book: str | None) -> tuple[str, bool | None]:
    """Returns the foreign currency of a pair such as EURUSD or EUR/USD, and whether its rate must be inverted.

    Anything but a pair with the book's currency is taken as a plain code, and comes with None.
    """
    pair = re.fullmatch(r"([A-Z]{3})[/._ -]?([A-Z]{3})(?:=X| CURNCY)?", name.upper())
    if not (pair and book in pair.groups()):
        return code(name), None
    return (pair[2], True) if pair[1] == book else (pair[1], False)


def inverse(rate: Decimal) -> Decimal:
    """Returns 1 / rate to 20 significant digits."""
    return Decimal(f"{_DIGITS.divide(1, rate):f}")


def check_way_up(place: str, name: str, rate: Decimal, book: str | None, inverted: bool | None) -> None:
    """Raises InputError if a rate is plainly the inverse of what it should be, unless the user said which way it is.

    For a rate near 1, only the user can tell.
    """
    if inverted is not None or name not in IN_DOLLARS or book not in IN_DOLLARS:
        return
    usual = math.log(IN_DOLLARS[name] / IN_DOLLARS[book])
    stated = math.log(rate)
    if abs(usual) > _FAR_APART and abs(stated + usual) < min(_FAR_APART, abs(usual) / 2):
        raise InputError(
            f"{place}: the file does not say which way up its rates are, and as they stand 1 {name} is worth {rate} "
            f"{book}. If they are units for one {book}, as the ECB gives them, turn them over with --invert-rates; "
            "if they are right, pass --no-invert-rates"
        )
