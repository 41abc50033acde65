"""One day of FIX reports, live and replayed."""

import csv
import datetime as dt
import json

from click.testing import CliRunner
from pytest import approx

from streams.cli.offline.replay import replay
from streams.cli.service.feed import feed
from tests.support import eventually
from tests.support.fix import BOTH, BUY, SELL, message, report

HISTORY = "date,AAA,FM4,VOLV\n2024-05-08,5,100,200\n2024-05-09,5.2,98,204\n2024-05-10,5.1,101,199\n"
RATES = "date,SEK\n2024-05-08,0.085\n2024-05-09,0.087\n2024-05-10,0.086\n"
FILES = {
    "instruments": "symbol,kind,currency,multiplier,expiry\nFM4,future,EUR,50,2024-06-21\nVOLV,stock,SEK,,\n",
    "prices": HISTORY,
    "rates": RATES,
}
CLOSE = {"type": "close", "date": "2024-05-13", "prices": {"AAA": 5.3, "FM4": 103, "VOLV": 202}, "rates": {"SEK": 0.09}}


def terms(symbol, quantity, price, hour):
    return f"55={symbol}|32={quantity}|31={price}|75=20240513|60=20240513-{hour}:00:00"


REPORTS = [
    message("108=30", "A"),
    report("571=1", terms("AAA", 1000, 5.2, 10)),
    report("571=2|1003=F", terms("FM4", 3, 102, 11), BOTH.replace("448=Y", "448=Z")),
    report("571=3|15=SEK", terms("VOLV", 500, 201, 12), f"552=1|{BUY}|1=client"),
    report("571=4|15=SEK", terms("VOLV", 500, 201, 12), f"552=1|{SELL}"),
    report("571=5|572=1|487=2", terms("AAA", 9000, 5.2, 13)),
    report("571=6|1003=F|487=2", terms("FM4", 4, 102, 14), BOTH.replace("448=Y", "448=Z")),
    report("571=7|572=5|487=1", terms("AAA", 9000, 5.2, 15)),
]


def call(command, folder, files, *arguments):
    for name, content in files.items():
        (folder / name).write_text(content)
        arguments += (f"--{name}", folder / name)
    result = CliRunner().invoke(command, [*map(str, arguments), "--currency", "EUR"], catch_exceptions=False)
    assert result.exit_code == 0, result.output


def test_day_of_fix_with_corrections_a_future_and_two_currencies_is_the_same_live_as_replayed(book, tmp_path):
    options = ["--fix-party-role", "1", "--no-assume-funded"]
    worker = book.start("--currency", "EUR", *options)
    (tmp_path / "fix.log").write_bytes(b"\n".join(REPORTS))
    whole = FILES | {"prices": HISTORY + "2024-05-13,5.3,103,202\n", "rates": RATES + "2024-05-13,0.09\n"}
    call(replay, tmp_path, whole, tmp_path / "fix.log", "--out", tmp_path / "out", *options)
    (day,), members = (
        list(csv.DictReader((tmp_path / "out" / name).read_text().splitlines()))
        for name in ("daily.csv", "members.csv")
    )

    worker.until("active")
    today = dt.datetime.now(dt.UTC).date()  # Were it closed, the book would refuse the close below.
    call(feed, tmp_path, FILES | {"prices": f"{HISTORY}{today},9,9,9\n"}, *book.options)
    book.send(*REPORTS, json.dumps(CLOSE).encode())
    (risk,) = eventually(lambda: [each for each in book.read("risk") if each["closed"] == "2024-05-13"])

    for field in ("crowdix", "mean_exposure", "std_exposure", "margin_a", "trades"):
        assert risk[field] == approx(float(day[field]), rel=1e-9)
    live = {each["member"]: each for each in book.read("margins") if each["closed"] == "2024-05-13"}
    assert [row["member"] for row in members] == ["X", "Y", "Z"]
    for row in members:
        for field in ("sigma", "requirement", "unrealised_loss"):
            assert live[row["member"]][field] == approx(float(row[field]), rel=1e-9)
    # Y is short 500 VOLV, which rose by 1 krona, and nothing of AAA.
    assert live["Y"]["unrealised_loss"] == approx(500 * 1 * 0.09)
