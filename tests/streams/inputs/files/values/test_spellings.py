import datetime as dt
from decimal import Decimal

import pytest

from streams.inputs.files.values.spellings import number_readings, time_readings

DAY = dt.date(2024, 5, 13)
TIME = dt.datetime(2024, 5, 13, 14, 30)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1.234", {".": "1.234", ",": "1234"}),
        ("0.234", {".": "0.234"}),
        ("1,234.5", {".": "1234.5"}),
        ("1.234,5", {",": "1234.5"}),
        ("1\u00a0234,5", {",": "1234.5"}),
        ("1'234.5", {".": "1234.5"}),
        ("12,34,567.00", {".": "1234567"}),
        ("1.5e3", {".": "1500"}),
        ("\uff11\uff12", {".": "12", ",": "12"}),
    ],
)
def test_number_has_one_reading_for_each_mark_that_suits_it(text, readings):
    assert number_readings(text) == {mark: Decimal(value) for mark, value in readings.items()}


@pytest.mark.parametrize("text", ["", "NaN", "inf", "1_000", "1,2,3", "12 5", "5%", "$5", "(-5)", "10\u00b2"])
def test_text_that_only_resembles_a_number_has_no_reading(text):
    assert number_readings(text) == {}


@pytest.mark.parametrize(
    ("moment", "texts"),
    [
        (DAY, ["2024-05-13", "20240513", "2024/5/13", "13/05/2024", "5/13/2024", "13.05.2024", "45425"]),
        (DAY, ["13-May-24", "Monday, May 13th, 2024", "13MAY2024"]),
        (TIME, ["2024-05-13 14:30", "5/13/2024 2:30 PM", "20240513-14:30:00.000", "20240513143000", "45425.604166667"]),
        (TIME.replace(hour=0), ["13 May 2024 12:30 am"]),
        (TIME.replace(tzinfo=dt.UTC), ["2024-05-13T14:30:00Z", "2024-05-13 14:30:00 UTC", "2024-05-13 20:15+05:45"]),
        (TIME.replace(tzinfo=dt.UTC), ["1715610600", "1715610600000", "1715610600000000000"]),
    ],
)
def test_common_spellings_of_a_time_have_one_reading(moment, texts):
    assert {text: set(time_readings(text).values()) for text in texts} == {text: {moment} for text in texts}


@pytest.mark.parametrize("text", ["2024-02-30", "2024-05-13 25:00", "2024-05-13 14:30 EST", "May 2024", "14:30", "12"])
def test_impossible_or_incomplete_time_has_no_reading(text):
    assert time_readings(text) == {}
