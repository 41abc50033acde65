"""Trades are known by their ids however many there are, and in whichever process."""

import os
import subprocess
import sys
from collections import Counter
from decimal import Decimal

from riskcore import Engine
from riskcore.events import Amend, Cancel
from riskcore.state import trade_store
from riskcore.state.packed import PAGE_RECORDS
from tests.support.events import at, close, date, held, mark, reasons, trade

MANY = 2 * PAGE_RECORDS + 100


def numbered(count, **fields):
    return [trade(quantity=1, id=str(number), **fields) for number in range(count)]


def test_another_process_knows_every_trade_of_a_snapshot():
    engine = Engine()
    engine.apply(numbered(MANY))
    again = (
        "import sys; from riskcore import Engine; from tests.riskcore.state.test_trade_store import *;"
        "print(Counter(map(str, reasons(Engine.restore(sys.stdin.buffer.read()).apply(numbered(MANY + 5))))))"
    )
    other_hashes = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", again], input=engine.snapshot(), env=other_hashes)
    assert printed.decode().strip() == str(Counter(duplicate=MANY))


def test_ids_with_the_same_hash_are_different_trades(monkeypatch):
    monkeypatch.setattr(trade_store, "hash", lambda key: int(key[1]) % 7, raising=False)
    engine = Engine()
    assert not engine.apply(numbered(100)).rejects
    outcome = engine.apply([Cancel(time=at(), instrument="X", trade_id="3"), *numbered(101)])
    assert (reasons(outcome), held(engine, "A")) == (["duplicate"] * 100, 100)


def test_later_events_change_no_piece_of_a_snapshot():
    engine = Engine()
    engine.apply(numbered(MANY))
    whole, pieces = engine.snapshot(), engine.snapshot_pieces()
    engine.apply([*numbered(MANY, day=2), close(1), close(2), close(3)])
    assert b"".join(pieces) == whole


def test_amending_an_old_trade_does_not_make_it_the_last():
    engine = Engine()
    engine.apply([trade(price=price, id=str(price)) for price in (10, 11, 12)])
    engine.apply([Amend(time=at(), instrument="X", trade_id="10", quantity=Decimal(5))])
    engine.apply([Cancel(time=at(), instrument="X", trade_id="12")])
    assert mark(engine) == 11


def test_one_late_settlement_does_not_keep_its_whole_day():
    late, engine = trade(quantity=7, id="late", settlement_date=date(60)), Engine()
    engine.apply([late, Amend(time=at(), instrument="X", trade_id="late", quantity=Decimal(8)), *numbered(MANY)])
    before = len(engine.snapshot())
    engine.apply([close(1), close(2), close(3)])
    assert len(engine.snapshot()) < before / 10
    engine = Engine.restore(engine.snapshot())
    assert (reasons(engine.apply([late])), held(engine, "A")) == (["duplicate"], 8)
    engine.apply([Cancel(time=at(4), instrument="X", trade_id="late")])
    assert held(engine, "A") == 0


def test_trade_that_settles_before_the_rest_of_its_day_is_forgotten():
    engine = Engine()
    engine.apply([trade(id="same day", settlement_date=date(1)), trade(id="usual"), close(1)])
    outcome = engine.apply([trade(id="same day", quantity=3), trade(id="usual")])
    assert (reasons(outcome), held(engine, "A")) == (["duplicate"], 103)
