import datetime as dt
import json
import math
from decimal import Decimal

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from riskcore import Engine, Settings
from riskcore.events import Event, Trade, Unreadable
from streams.inputs.decoding import MAX_EVENTS_PER_RECORD, MAX_RECORD_BYTES, decode_record
from streams.service.journal.format import encode_entry, new_entry
from streams.service.journal.reader import JournalReader
from tests.support.histories import ONE_OF_EACH

TRADE = {
    "type": "trade",
    "id": "1",
    "time": "2024-01-01T10:00:00",
    "instrument": "X",
    "quantity": 100,
    "price": 10,
    "buyer": "A",
    "seller": "B",
}
EXAMPLES = [
    TRADE,
    TRADE | {"id": "2", "buyer": "C", "trade_date": "2024-01-01", "settlement_date": "2024-01-05"},
    {"type": "price", "time": "2024-01-02T10:00:00Z", "instrument": "X", "price": 11},
    {"type": "close", "date": "2024-01-01", "prices": {"X": 10}},
    {"type": "collateral", "time": "2024-01-01T10:00:00", "member": "A", "amount": 5},
    {"type": "clock", "seconds": 5},
    {"type": "settings", "changes": {"alpha": 5}},
    *msgspec.json.decode(msgspec.json.encode(ONE_OF_EACH)),
]


def record(**changes):
    return json.dumps(TRADE | changes).encode()


def test_numbers_keep_every_digit():
    (trade,) = decode_record(record().replace(b"100", b"123456789012.123456789"))
    assert trade.quantity == Decimal("123456789012.123456789")


@pytest.mark.parametrize("time", ["2024-01-01T10:00Z", "20240101T110000+01", "2024-01-01 15:45:00+05:45"])
def test_any_iso_8601_time_is_read(time):
    (trade,) = decode_record(b"\xef\xbb\xbf" + record(time=time, quantity=0.1))
    assert (trade.time, trade.quantity) == (dt.datetime(2024, 1, 1, 10, tzinfo=dt.UTC), Decimal("0.1"))


def test_bad_item_does_not_spoil_its_neighbours():
    decoded = decode_record(json.dumps([TRADE, TRADE | {"quantity": -1}, 7, TRADE]).encode())
    assert [type(each) for each in decoded] == [Trade, Unreadable, Unreadable, Trade]
    assert json.loads(decoded[1].input)["quantity"] == -1


BAD = [
    (None, "malformed", "empty"),
    (b"[]", "malformed", "empty"),
    (b'{"type": "trade"', "malformed", "truncated"),
    (record().decode().encode("utf-16"), "malformed", "UTF-8"),
    (record().replace(b'"A"', b'"\xe9"'), "malformed", "UTF-8"),
    (b"[" * 100_000, "malformed", "nested"),
    (b'{"a":' * 100_000, "malformed", "nested"),
    (record(price=math.nan), "malformed", "invalid character"),
    (record(price="NaN"), "invalid", "price NaN"),
    (record(quantity="Infinity"), "invalid", "quantity Infinity"),
    (record(quantity=0), "invalid", "quantity 0"),
    (record(price=-1e13), "invalid", "is outside"),
    (record(quantity=1e300), "invalid", "quantity 1E+300"),
    (record(quantity="1." + "1" * 1000), "invalid", "longer"),
    (record(buyer="A" * 129), "invalid", "buyer"),
    (record(buyer=7), "invalid", "buyer"),
    (record(seller=None), "invalid", "buyer and seller"),
    (record(time="9999-01-01T00:00:00"), "invalid", "years"),
    (record(time="yesterday"), "invalid", "time"),
    (record(type="unreadable"), "invalid", "type"),
    (b" " * MAX_RECORD_BYTES + record(), "too_large", "bytes"),
    (json.dumps([EXAMPLES[5]] * (MAX_EVENTS_PER_RECORD + 1)).encode(), "too_large", "events"),
]


@pytest.mark.parametrize(("data", "reason", "cause"), BAD, ids=[f"{n}-{case[2]}" for n, case in enumerate(BAD)])
def test_bad_record_says_why(data, reason, cause):
    (bad,) = decode_record(data)
    assert bad.reason == reason
    assert cause in bad.detail
    assert len(bad.input) <= 1_000


_extremes = st.sampled_from(
    ["1e-12", "1e12", "1e15", "1e18", "-0", "0e999", "sNaN", "1900-01-01", "2199-12-31", "1900-01-01T00:00:00+23:59"]
) | st.sampled_from(["2199-12-31T23:59:59-23:59", 1e-320, 1e308, 31_622_400, 0.9999999999999999, 10**30, "buy"])
_scalars = _extremes | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
_json = st.recursive(
    _scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner), max_leaves=5
)


@st.composite
def _mangled(draw):
    event = draw(st.sampled_from(EXAMPLES))
    event = event | draw(st.dictionaries(st.sampled_from(list(event)[1:]), _extremes | _json, max_size=1))
    if draw(st.integers(0, 5)) == 0:
        event = {"type": "settings", "changes": {draw(st.sampled_from(Settings.__struct_fields__)): draw(_scalars)}}
    data = json.dumps(event).encode()
    cut = draw(st.integers(0, len(data)))
    return draw(st.sampled_from([data] * 5 + [data[:cut] + draw(st.binary(max_size=3)) + data[cut + 1 :]]))


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.lists(_mangled() | _mangled() | st.binary() | _json.map(lambda value: json.dumps(value).encode()), max_size=12)
)
def test_any_bytes_give_events_or_rejects_and_leave_the_book_sound(records):
    reader = JournalReader()
    start = msgspec.json.encode(ONE_OF_EACH[:-1])
    for offset, data in enumerate([start, *records, msgspec.json.encode(ONE_OF_EACH[-1])]):
        events = decode_record(data)
        assert events
        assert all(isinstance(event, Event | Unreadable) for event in events)
        # By way of the journal, as every later recovery would take them.
        (stored,) = encode_entry(new_entry("test", events))
        seq = reader.engine.seq
        reader.read(offset, stored)
        assert reader.engine.seq == seq + len(events)

    figures = reader.engine.figures()
    values = [value for each in (figures.risk, *figures.margins) for value in msgspec.structs.astuple(each)]
    assert all(math.isfinite(value) for value in values if isinstance(value, float))
    assert Engine.restore(reader.engine.snapshot()).figures() == figures


def test_every_default_setting_can_travel_as_an_event():
    (event,) = decode_record(msgspec.json.encode({"type": "settings", "changes": Settings()}))
    assert Settings().changed(event.changes) == Settings()
