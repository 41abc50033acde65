"""Finds every way in which a cell can be read as a number or a time. `conventions` chooses among them."""

import datetime as dt
import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal

DECIMAL_MARKS = (".", ",")
DATE_ORDERS = ("dmy", "mdy", "ymd")

Moment = dt.date | dt.datetime


def _number_pattern(point: str, thousands: str) -> re.Pattern[str]:
    # Groups of two are Indian: 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    plain = rf"(?:\d+(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d{{1,3}})?"
    return re.compile(rf"[+-]?(?:{plain}|(?:{grouped})(?:[{point}]\d*)?)", re.ASCII)


_NUMBERS = {".": _number_pattern(".", ", '\u2019"), ",": _number_pattern(",", ". '\u2019")}
_NEGATIVE = re.compile(r"\u2212(.+)|\((.+)\)|(.+)-")  # As typesetters, accountants and ledgers write it.
_NOT_DIGITS = {".": str.maketrans("", "", ", '\u2019"), ",": str.maketrans(",", ".", ". '\u2019")}

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_CLOCK = re.compile(
    r"(?:^|[,;] ?|[ t_-]|(?<=\d{4}):)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>z|utc|gmt)? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?$"
)
_BARE_CLOCK = re.compile(r"^(\d{8}|\d{4}-\d\d-\d\d)(?:[,;] ?|[ t_-])(\d\d)(\d\d)(\d\d)(?:\.?(\d+))?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)?|\d{8}T\d{6}Z?")
_ALL_ZEROS = str.maketrans("123456789", "0" * 9)
_SPREADSHEET_EPOCH = dt.datetime(1899, 12, 30)
_UNIX_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


def _plain(text: str) -> str:
    """Returns the text without padding, full-width digits or no-break spaces.

    A superscript marks a footnote, so it is not turned into a digit.
    """
    if not text.isascii():
        text = "".join(
            unicodedata.normalize("NFKC", char) if unicodedata.category(char) != "No" else char for char in text
        )
    return " ".join(text.split())


@functools.lru_cache(maxsize=20_000)
def number_readings(text: str) -> Mapping[str, Decimal]:
    """Returns the number that `text` is under each decimal mark that suits it."""
    text = _plain(text)
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + "".join(negative.groups(""))
    return {
        mark: Decimal(text.translate(_NOT_DIGITS[mark]))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def iso_time(text: str) -> dt.datetime | None:
    """Parses an ISO 8601 date and time, or returns None. It is the fast path for the commonest spelling."""
    try:
        return dt.datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:
        return None


def iso_times(texts: Sequence[str]) -> list[dt.datetime] | None:
    """Parses a column of ISO 8601 dates and times, or returns None unless every text is one."""
    shapes = set("\n".join(texts).translate(_ALL_ZEROS).split("\n"))
    with suppress(ValueError):
        return list(map(dt.datetime.fromisoformat, texts)) if all(map(_ISO.fullmatch, shapes)) else None
    return None


def time_readings(text: str) -> dict[str, Moment]:
    """Returns the date, or date and time, that `text` is under each order of day, month and year that suits it."""
    text = _plain(text)
    try:
        if moment := iso_time(text) or _numeric_time(text):
            return dict.fromkeys(DATE_ORDERS, moment)
        text = _BARE_CLOCK.sub(r"\1 \2:\3:\4.\g<5>0", _WEEKDAY.sub("", text.lower()))
        clock = _CLOCK.search(text)
        if not clock:
            return dict(_date_readings(text))
        time = _time_of_day(clock)
        return {order: dt.datetime.combine(day, time) for order, day in _date_readings(text[: clock.start()]).items()}
    except ValueError:
        return {}


def time_of_day(text: str, decimals: int = 0) -> dt.time | None:
    """Parses a time with no date, such as 14:30, 2:30:05 PM, 14.30.05 or 143005, or returns None.

    If `decimals` is given and the text is all digits, that many at its end are a fraction of a second, and it may have
    lost any zeros at its start.
    """
    text = _plain(text).lower()
    if decimals and text.isdecimal():
        text = f"{text[:-decimals]:0>6}.{text[-decimals:]:0>{decimals}}"
    text = re.sub(r"^(\d\d?)(\.?)(\d\d)\2(\d\d)(?=$|\.\d+$)", r"\1:\3:\4", text)
    clock = _CLOCK.fullmatch(text)
    try:
        return _time_of_day(clock) if clock else None
    except ValueError:
        return None


def _time_of_day(clock: re.Match[str]) -> dt.time:
    hour = int(clock["hour"])
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no such hour")
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    zone = clock["offset"] or ("Z" if clock["utc"] else "")
    return dt.time.fromisoformat(
        f"{hour:02}:{clock['minute']}:{clock['second'] or '00'}.{clock['fraction'] or 0}{zone}"
    )


def _numeric_time(text: str) -> Moment | None:
    """Parses a date or time that is written as one number, or returns None.

    The count of digits tells a spreadsheet's day number from 20240513 and from Unix time.
    """
    match = re.fullmatch(r"(\d+)(?:[.,](\d+))?", text, re.ASCII)
    if not match:
        return None
    digits = len(match[1])
    value = Decimal(text.replace(",", "."))
    if digits == 5 and 20_000 <= value < 80_000:
        moment = _SPREADSHEET_EPOCH + dt.timedelta(milliseconds=round(value * 86_400_000))
        return moment if match[2] else moment.date()
    if digits == 8 and value == int(value):
        return dt.date.fromisoformat(match[1])
    if digits == 14:
        return dt.datetime.fromisoformat(f"{text[:8]}T{text[8:]}")
    if digits in (17, 20) and not match[2]:
        return dt.datetime.fromisoformat(f"{text[:8]}T{text[8:14]}.{text[14:]}")
    if digits in (10, 13, 16, 19) and text[0] == "1":  # From 2 on, it is more likely a year: 2024051310.
        return _UNIX_EPOCH + dt.timedelta(microseconds=int(value.scaleb(16 - digits)))
    return None


def _date_readings(text: str) -> dict[str, dt.date]:
    """Returns the date that `text` is under each order that suits it.

    A text that shows its own order, by a month's name for example, gives the same date under all of them.
    """
    if re.fullmatch(r"\d{8}", text):
        return dict.fromkeys(DATE_ORDERS, dt.date.fromisoformat(text))
    parts = re.findall(r"\d+|[^\d\s,./-]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return {}
    if len(parts[0]) == 4 and parts[0].isdigit():
        certain = "ymd"
    elif parts[0] in _MONTH_NUMBERS:
        certain = "mdy"
    elif parts[1] in _MONTH_NUMBERS or re.fullmatch(r"\d+\. ?\d+\. ?\d{4}", text):
        certain = "dmy"
    else:
        certain = None
    readings = {}
    for order in DATE_ORDERS:
        with suppress(ValueError, OverflowError):
            readings[order] = _date(dict(zip(certain or order, parts, strict=True)))
    return readings


def _date(parts: dict[str, str]) -> dt.date:
    """Builds a date from its parts "d", "m" and "y". A year of two digits is from 1969 to 2068."""
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        raise ValueError("not a date")
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 1900 if year >= 69 else 2000
    return dt.date(year, _MONTH_NUMBERS.get(parts["m"]) or int(parts["m"]), int(parts["d"]))
