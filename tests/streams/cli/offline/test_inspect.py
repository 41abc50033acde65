from pathlib import Path

import pytest

from streams.cli import main

TRADES = """Nr;Tag;Papier;Stück;Kurs;Member;Side;Buch;Lieferung
1;13/02/2025;KW;5;70,5;A;K;real;Mar 25
2;13/02/2025;KW;5;70,5;B;V;real;May 25
3;13/02/2025;KW;x;70,5;B;V;real;May 25
4;13/02/2025;KW;9;70,5;\x1b[2J;V;test;May 25
"""
COLUMNS = [f"--column={each}" for each in ("id=Nr", "date=Tag", "instrument=Papier", "quantity=Stück", "price=Kurs")]


@pytest.fixture
def crowdix(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(list(arguments))
        return ended.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    Path("trades.csv").write_text(TRADES)
    return run


def test_stop_comes_after_the_columns_that_were_understood(crowdix):
    code, out, err = crowdix("inspect", "trades.csv", *COLUMNS)
    assert (code, "a run would stop" in err, "'Lieferung' is not used" in err) == (2, True, True)
    assert ["Kurs", "price", "70,5"] in [line.split() for line in out.splitlines()]


def test_written_config_reads_the_next_file_of_the_source_with_no_flag(crowdix):
    flags = *COLUMNS, "--column=expiry=Lieferung", "--where=Buch=real", "--timezone=Europe/Berlin"
    code, out, _ = crowdix("inspect", "trades.csv", *flags, "--write-config", "desk.toml")
    assert code == 0
    assert '"instrument":"KW-202503","quantity":"5","price":"70.5","member":"A","side":"buy"' in out
    assert "Counts: 2 trade, 1 rejected" in out
    assert "side K is taken as buy" in out

    # Alone, this file would leave its date, its price and its side open.
    Path("next.csv").write_text(
        f"{TRADES.splitlines()[0]}\n5;03/03/2025;KW;1;1,250;A;V;real;May 25\n6;04/03/2025;KW;1;1;A;V;test;"
    )
    code, out, _ = crowdix("inspect", "next.csv", "--config", "desk.toml")
    assert (code, "Counts: 1 trade\n" in out) == (0, True)
    assert '"price":"1.250","member":"A","side":"sell"' in out
    assert crowdix("replay", "next.csv", "--config", "desk.toml", "--out", "out")[0] == 0
    assert "file exists" in crowdix("inspect", "next.csv", "--config", "desk.toml", "--write-config", "desk.toml")[2]


def test_config_remembers_that_the_sign_is_the_side(crowdix):
    for name, quantity in (("sells.csv", -5), ("buys.csv", 5)):
        Path(name).write_text(f"id,date,symbol,quantity,price,member\n1,20250213,KW,{quantity},70,A")
    assert crowdix("inspect", "sells.csv", "--write-config", "desk.toml")[0] == 0
    assert [crowdix("inspect", "buys.csv", *flags)[0] for flags in ([], ["--config", "desk.toml"])] == [2, 0]


def test_cell_cannot_command_the_terminal(crowdix):
    Path("odd.csv").write_text("id,date,symbol,quantity,price,buyer,seller,note\n1,20250213,KW,1,1,A,B,\x1b[2J")
    code, out, _ = crowdix("inspect", "odd.csv")
    assert (code, "\x1b" in out, "\\x1b[2J" in out) == (0, False, True)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("Date,Open,High,Low,Close,Volume\n2025-02-04,1,3,2,71,5", "prices"),
        ("Price,Close,High\nTicker,KW,KW\nDate,,\n2025-02-04,1,3", "prices"),
        ("date,KW,ZZ\n2025-02-04,1,3", "prices"),
        ("Date,USD,GBP\n2025-02-04,1.1,0.8", "rates"),
        ("member,balance\nA,5", "collateral"),
        ("symbol,kind,multiplier,expiry\nKW,future,5,2025-03-14", "instruments"),
    ],
)
def test_other_kinds_of_file_are_known_without_their_flag(crowdix, content, kind):
    Path("KW.csv").write_text(content)
    code, out, _ = crowdix("inspect", "KW.csv")
    assert (code, out.startswith(f"KW.csv: {kind}\n"), f"a run needs --{kind}" in out) == (0, True, True)


def test_config_that_is_not_unicode_gets_a_plain_sentence(crowdix):
    Path("desk.toml").write_bytes('currency = "RUB"\ncolumn = ["price=Цена"]'.encode("cp1251"))
    code, _, err = crowdix("inspect", "trades.csv", "--config", "desk.toml")
    assert (code, err) == (2, "crowdix: desk.toml line 2: the text is not UTF-8; save the file as UTF-8\n")
