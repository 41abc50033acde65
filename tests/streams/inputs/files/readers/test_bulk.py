"""Rows read a column at a time against the same rows read one by one."""

import random
from unittest.mock import patch

import msgspec
import pytest

from riskcore.events import Trade, Unreadable
from streams.inputs.files.readers import rows
from streams.inputs.files.values.records import Records
from tests.support.tiers import quick_first

USUAL = {
    "symbol": ["KW", " ZZ ", 'Ö"l'],
    "quantity": ["5", "0.25", "1,200", "1e2"],
    "price": ["70.50", "-1", "0", "1,070.5"],
    "date": ["2025-02-03", "04/02/2025", "13/02/2025"],
    "buyer": ["A", "007"],
    "seller": ["B", "C\u00a0D"],
    "member": ["A", "B"],
    "side": ["B", "sell"],
    "account": ["", "house", "c1"],
    "buyer_account": ["", "c1"],
    "settlement_date": ["", "2025-02-20"],
    "expiry": ["", "Mar-25"],
    "status": ["", "new"] * 30 + ["cancelled", "amended"],
}
TIMES = [["2025-02-03T10:00:00", "2025-02-04 23:59:59.1234567"], ["2025-02-03T23:30:00Z", "2025-02-03T09:00:00+05:45"]]
BAD = ["", "x\ny", "#REF!", "1e99", "-5", "1.2E+15", "1800-01-01T10:00:00", "9" * 200]


def table(seed):
    draw = random.Random(seed)
    parties = draw.choice([["buyer", "seller"], ["buyer", "seller", "buyer_account"], ["member", "side", "account"]])
    extra = draw.sample(["settlement_date", "expiry", "id"], 2) + ["status", "id"] * (seed % 2)
    names = list(dict.fromkeys(["time", "symbol", "quantity", "price", "date", *parties, *extra]))
    choices = USUAL | {"time": draw.choice([*TIMES, TIMES[0] + TIMES[1], ["10:00", "9:30:15"]])}
    lines = [";".join(names)]
    for number in range(1_500):
        cells = [str(number // 2) if name == "id" else draw.choice(choices[name]) for name in names]
        if draw.random() < 0.01 and names[at := draw.randrange(len(names))] not in ("status", "side"):
            cells[at] = draw.choice(BAD)
        lines.append(";".join('"{}"'.format(cell.replace('"', '""')) for cell in cells))
    return "\n".join(lines + ["a;short;row"] * (seed % 3 == 0))


@pytest.mark.parametrize("seed", quick_first(3, range(12)))
def test_columns_give_the_events_rejects_and_lines_that_single_rows_do(read, seed):
    def reading():
        with patch.object(rows, "trade", wraps=rows.trade) as singly:
            events = read(table(seed), timezone="Asia/Kathmandu")
        return (msgspec.json.encode(events), read.origins, sorted(read.notes)), singly.call_count, events

    in_bulk, left_over, events = reading()
    with patch.object(Records, "all_fit", return_value=False):
        one_by_one, all_rows, _ = reading()
    assert in_bulk == one_by_one
    assert left_over < all_rows / 2
    assert {Trade, Unreadable} <= set(map(type, events))
