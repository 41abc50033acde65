import datetime as dt

import numpy as np
import pytest

from riskcore import Engine, Settings
from tests.support.events import close, date, trade


@pytest.mark.slow
def test_what_the_engine_remembers_stays_level_over_a_hundred_days():
    random, engine, sizes = np.random.default_rng(0), Engine(Settings(assume_funded=True, history_days=10)), []
    for day in range(1, 101):
        trades = [
            trade(f"M{buyer}", f"M{seller}", 10, 10, f"I{stock}", day, id=f"{day:03}-{n:03}", settlement_date=due)
            for n, (buyer, seller, stock) in enumerate(random.integers(20, size=(300, 3)))
            for due in [date(day) + dt.timedelta(days=5) if n % 10 == 0 else None]
        ]
        assert engine.apply([*trades, close(day)]).rejects == []
        sizes.append(len(engine.snapshot()))
    assert max(sizes[-30:]) < 1.03 * max(sizes[10:40])
