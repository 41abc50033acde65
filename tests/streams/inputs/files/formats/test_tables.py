"""The same trades, saved in each form, give the same events."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile
from decimal import Decimal
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter

from riskcore.events import Close, Trade
from streams.errors import InputError

CLEAN = """id,time,instrument,quantity,price,buyer,seller
T1,2024-05-13T10:00:00,AAA,1500,1.234,007,Société
T2,2024-05-13T10:05:30,BBB,0.1,50.25,Société,NA
"""
FIRST = {"instrument": "AAA", "quantity": Decimal(1500), "price": Decimal("1.234"), "buyer": "007", "seller": "Société"}
SECOND = {"instrument": "BBB", "quantity": Decimal("0.1"), "price": Decimal("50.25"), "buyer": "Société"}
EVENTS = [
    Trade(id="T1", time=dt.datetime(2024, 5, 13, 10), **FIRST),
    Trade(id="T2", time=dt.datetime(2024, 5, 13, 10, 5, 30), seller="NA", **SECOND),
    Close(date=dt.date(2024, 5, 13)),
]
HEADER, ROW_1, ROW_2 = CLEAN.splitlines(keepends=True)
FRAME = pl.read_csv(CLEAN.encode(), try_parse_dates=True)


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return buffer.getvalue()


SHEET = [FRAME.columns, *FRAME.rows()]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "accents apart": CLEAN.replace("é", "e\u0301", 1),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
    "thousands commas": CLEAN.replace("1500", '"1,500"'),
    "bars and padding": CLEAN.replace(",", " | "),
    "title and empty rows": f"Trades, May\n\n{HEADER.upper()}{ROW_1},,,,,,\n  \n{ROW_2}",
    "separator ending each row": HEADER + (ROW_1 + ROW_2).replace("\n", ",\n"),
    "two files joined": f"\ufeff{HEADER}{ROW_1}\ufeff{HEADER}{ROW_2}",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped({"a": gzip.compress((HEADER + ROW_2).encode()), "b/c": HEADER + ROW_1, "__MACOSX/._a": b"\0\1"}),
    "JSON Lines": FRAME.write_ndjson(),
    "Parquet": written(FRAME.write_parquet),
    "gzipped Parquet": gzip.compress(written(FRAME.write_parquet)),
    "xlsx beside notes": workbook(Notes=[["Exported in 2024"]], Trades=[["May"], [], *SHEET]),
    "zipped xlsx": zipped({"may": workbook(Trades=SHEET)}),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_is_known_by_content_and_gives_the_clean_events(read, form):
    assert read(FORMS[form]) == EVENTS


def test_folder_is_read_whole_without_its_litter_and_with_a_note_on_an_empty_file(read):
    Path("in/may").mkdir(parents=True)
    for name, content in {"a": HEADER + ROW_2, "may/b": HEADER + ROW_1, "c": HEADER, ".DS_Store": "\0\1"}.items():
        Path("in", name).write_bytes(content.encode())
    assert read(Path("in")) == EVENTS
    assert read.origins[:2] == ["in/may/b line 2", "in/a line 2"]
    assert "in/c: is empty but for its header" in read.notes


def test_other_code_page_is_asked_for_and_then_read(read):
    content = CLEAN.replace("Société", "Сбербанк").encode("cp1251")
    with pytest.raises(InputError, match=r"trades\.csv line 2: the text is not UTF-8.*--encoding"):
        read(content)
    assert read(content, encoding="cp1251")[0].seller == "Сбербанк"
    assert read(CLEAN, encoding="cp1251") == EVENTS


@pytest.mark.parametrize(
    ("name", "encoding"), [("Сбербанк", "cp1251"), ("ВТБ", "cp1251"), ("Газпром", "koi8_r"), ("Лукойл", "cp866")]
)
def test_cyrillic_is_guessed_as_such_and_the_guess_is_shown(read, name, encoding):
    with pytest.raises(InputError, match=f"it may be {encoding}, in which it has '{name}'"):
        read(CLEAN.replace("Société", name).encode(encoding))


def test_number_stored_in_a_spreadsheet_keeps_its_point_beside_text_with_commas(read):
    rows = [SHEET[0], SHEET[1], [*SHEET[2][:3], "0,1", "50,25", *SHEET[2][5:]]]
    assert read(workbook(Trades=rows), decimal=",") == EVENTS


def test_spreadsheet_with_date_and_time_apart_names_the_row_of_a_reject(read):
    header = ["id", "date", "time", *FRAME.columns[2:]]
    good = [2024051301000001, dt.date(2024, 5, 13), dt.time(10, 5), "AAA", 1, 2, 7, 8]
    _, trade, _ = read(workbook(Trades=[[], header, good, [], ["Total"]]))
    assert (trade.id, trade.time, trade.buyer) == ("2024051301000001", dt.datetime(2024, 5, 13, 10, 5), "7")
    assert read.origins[:2] == ["trades.csv line 5", "trades.csv line 3"]


def test_workbook_with_two_tables_needs_a_sheet(read):
    content = workbook(April=SHEET[:2], May=SHEET)
    with pytest.raises(InputError, match="'April', 'May'; choose one with --sheet"):
        read(content)
    assert read(content, sheet="May") == EVENTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (Path("absent"), "absent: cannot be read: No such file"),
        ("", "no trades found"),
        (gzip.compress(CLEAN.encode())[:-20], "cannot be read"),
        (written(FRAME.write_parquet)[:-20], "cannot be read as Parquet"),
        (zipped({"xl/workbook.xml": "?"}), "cannot be read as a spreadsheet"),
        (bytes(range(256)), "is not CSV"),
        (CLEAN.replace("AAA", '"AAA'), "line 2: a quote is stray"),
        ((HEADER + ROW_1).encode() + ROW_2.encode("cp1252"), "line 3: mixes UTF-8 with another"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_unusable_file_stops_the_run_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
