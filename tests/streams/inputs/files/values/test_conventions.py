import datetime as dt
from decimal import Decimal

import pytest

from streams.errors import InputError


def trades(*rows):
    return "id;date;price;instrument;quantity;buyer;seller\n" + "".join(
        f"{at};{row};AAA;1;A;B\n" for at, row in enumerate(rows)
    )


def test_ambiguous_date_names_the_file_line_readings_and_flag(read):
    with pytest.raises(InputError) as error:
        read(trades("03/04/2024;5"))
    assert str(error.value) == (
        "trades.csv line 2: date '03/04/2024' is ambiguous; "
        'pass --date-order "dmy" for 2024-04-03 or --date-order "mdy" for 2024-03-04'
    )
    assert read(trades("03/04/2024;5"), date_order="mdy")[0].time == dt.datetime(2024, 3, 4)


def test_ambiguous_number_is_settled_by_its_flag(read):
    with pytest.raises(InputError, match=r"line 2: price '1\.234' is ambiguous; pass --decimal"):
        read(trades("2024-05-13;1.234"))
    assert read(trades("2024-05-13;1.234"), decimal=",")[0].price == 1234
    assert read(trades("2024-05-13;1.234"), decimal=".")[0].price == Decimal("1.234")


def test_last_row_of_a_long_file_settles_the_first(read):
    first = read(trades(*["03/04/2024;1.234"] * 1_500, "13/04/2024;2,5"))[0]
    assert (first.time, first.price) == (dt.datetime(2024, 4, 3), 1234)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (("13/04/2024;5", "04/14/2024;5"), "line 3: date '04/14/2024' is not written like '13/04/2024' on line 2"),
        (("2024-05-13;2.5", "2024-05-13;2,5"), "line 3: price '2,5' is not written like '2.5' on line 2"),
    ],
)
def test_file_written_two_ways_stops_the_run(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(trades(*rows))


def test_row_against_the_flag_is_rejected(read):
    reject, trade, _ = read(trades("2024-05-13;2.5", "2024-05-13;2,5"), decimal=".")
    assert (reject.detail, trade.price) == ("price '2,5' is not a number under --decimal .", Decimal("2.5"))
