"""The limits on the numbers and dates in an event, and their checks. A check raises ValueError, and names the field."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal

MAX_NUMBER_LENGTH = 40
SMALLEST = Decimal("1e-12")
MAX_QUANTITY = Decimal("1e15")
MAX_PRICE = Decimal("1e12")
_LOWEST_PRICE = -MAX_PRICE
FIRST_YEAR = 1900
LAST_YEAR = 2199


def check_type(field: str, value: object) -> None:
    """Raises TypeError unless the value is a Decimal."""
    if not isinstance(value, Decimal):
        raise TypeError(f"{field} must be a Decimal, so that it nets exactly, not {type(value).__name__}")


def check_number(field: str, value: Decimal, largest: Decimal, smallest: Decimal = SMALLEST) -> None:
    """Checks that a value is a finite Decimal from `smallest` to `largest`, and is not too long as text."""
    if type(value) is not Decimal:
        check_type(field, value)
    if len(str(value)) > MAX_NUMBER_LENGTH:
        raise ValueError(f"{field} is longer than {MAX_NUMBER_LENGTH} characters")
    if not (value.is_finite() and smallest <= value <= largest):
        raise ValueError(f"{field} {value} is outside {smallest:g} to {largest:g}")


def check_price(field: str, price: Decimal) -> None:
    """Checks a price, which may be zero or below.

    Only a future can have such a price, but only the engine knows whether the instrument is one.
    """
    check_number(field, price, MAX_PRICE, _LOWEST_PRICE)
    if price < SMALLEST and 0 < price.copy_abs() < SMALLEST:
        raise ValueError(f"{field} {price} is nearer to 0 than {SMALLEST:g}")


def check_quantity(quantity: Decimal) -> None:
    check_number("quantity", quantity, MAX_QUANTITY)


def check_rate(field: str, rate: Decimal) -> None:
    check_number(field, rate, MAX_PRICE)


def is_usual(quantity: Decimal, price: Decimal) -> bool:
    """Returns whether a quantity and a price are positive and plainly valid, so that they need no other check.

    Most trades pass this, and it takes a third as long as the checks that can say what is wrong.
    """
    try:
        return (
            type(quantity) is Decimal is type(price)
            and SMALLEST <= quantity <= MAX_QUANTITY
            and SMALLEST <= price <= MAX_PRICE
            and len(str(quantity)) + len(str(price)) <= MAX_NUMBER_LENGTH
        )
    except ArithmeticError:  # NaN.
        return False


def check_each(check: Callable[[str, Decimal], None], what: str, values: dict[str, Decimal]) -> None:
    """Applies a check to every value, and names a bad one as "the `what` of NAME"."""
    for name, value in values.items():
        check(f"the {what} of {name}:", value)


def check_signed(what: str, values: dict[str, Decimal]) -> None:
    """Checks values that may have either sign, such as weights, against MAX_QUANTITY."""
    for name, value in values.items():
        check_number(f"the {what} of {name}:", value, MAX_QUANTITY, -MAX_QUANTITY)


def check_haircut(haircut: Decimal | None) -> None:
    if haircut is not None:
        check_number("haircut", haircut, Decimal(1), Decimal(0))


def check_year(field: str, value: dt.date | None) -> None:
    if value and not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"{field} {value.isoformat()} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
