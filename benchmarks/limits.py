"""`python -m benchmarks.limits [FULL_PARTS...]`: the memory of a simulated book at the default limits of size.

Each step runs in a process that may have 6 GB of address space. It takes minutes, and is not part of `make bench`.
"""

import datetime as dt
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path

import numpy as np

from benchmarks.memory import resident_megabytes
from riskcore import Engine, Settings
from riskcore.events import Close, Event, Member, Prices, Trade
from riskcore.state.changes import ChangeSet
from riskcore.state.ledger import MILLION
from streams.service.journal.reader import JournalReader
from streams.service.journal.snapshots import Lineage, capture, from_records, to_records

ADDRESS_SPACE_BYTES = 6 * 10**9
DAYS = 3
TRADES_A_DAY = 30_000
SETTLEMENT_DATES = 15
_OPENING = dt.datetime(2024, 1, 2, 9, tzinfo=dt.UTC)
_SETTINGS = Settings()
_LINEAGE = Lineage("benchmark")
_MEMBERS = _SETTINGS.max_members
_STOCKS = _SETTINGS.max_instruments


def _day(number: int) -> Iterator[Event]:
    """Yields the previous day's close, new prices, and trades. One trade in ten names its own settlement date."""
    random = np.random.default_rng(number)
    now = _OPENING + dt.timedelta(days=number)
    if number:
        yield Close(date=now.date() - dt.timedelta(days=1))
    prices = [Decimal(cents) / 100 for cents in random.integers(9_800, 10_200, _STOCKS).tolist()]
    yield Prices(time=now, prices={f"S{stock}": price for stock, price in enumerate(prices)})
    for count in range(TRADES_A_DAY):
        stock, buyer, step, lots, days = random.integers([_STOCKS, _MEMBERS, _MEMBERS - 1, 500, SETTLEMENT_DATES])
        yield Trade(
            id=f"{number}-{count}",
            time=now,
            instrument=f"S{stock}",
            quantity=Decimal(1 + int(lots)),
            price=prices[stock],
            buyer=f"M{buyer}",
            seller=f"M{(buyer + 1 + step) % _MEMBERS}",
            settlement_date=now.date() + dt.timedelta(days=1 + int(days)) if count < TRADES_A_DAY // 10 else None,
        )


def _apply(engine: Engine, events: Iterable[Event]) -> None:
    if rejects := engine.apply(events).rejects:
        raise RuntimeError(rejects[0])


def _fill(engine: Engine, full_parts: int) -> None:
    """Writes a full history and full parts straight into the state, since their events would take most of an hour."""
    random = np.random.default_rng(0)
    state = engine._state
    state.covariance.history = list(random.normal(0, 0.01, (_SETTINGS.history_days, _STOCKS)))
    for part in [part for part in state.ledger.parts.values() if part.grid.size][::-1][:full_parts]:
        for stock in range(_STOCKS):
            bought = random.integers(1, 500, _MEMBERS // 2)
            millionths = np.outer(
                random.permutation([*bought, *-bought]), [MILLION, random.integers(9_800, 10_200) * 10_000]
            )
            for positions in (part, state.ledger.net):
                positions.grid[stock, :_MEMBERS, :2] += millionths
    engine._updater.update(ChangeSet(everything=True))


@contextmanager
def _measured(step: str) -> Iterator[None]:
    """Prints the block's peak memory and processor time."""
    Path("/proc/self/clear_refs").write_text("5")  # The peak of resident memory starts anew.
    started = time.process_time()
    yield
    resident, address_space = (resident_megabytes(field=field) * 2**20 / 1e9 for field in ("VmHWM", "VmPeak"))
    print(
        f"  {step}: at most {resident:.1f} GB resident, and {address_space:.1f} GB of address space so far;"
        f" {time.process_time() - started:.0f} s of processor time",
        flush=True,
    )


def _active(folder: Path, full_parts: int) -> None:
    """Measures the steps of an active engine, and writes its snapshot's records into `folder`."""
    engine = (reader := JournalReader()).engine
    with _measured("Events and closes"):
        _apply(engine, (Member(member=f"M{number}") for number in range(_MEMBERS)))
        for day in range(DAYS):
            _apply(engine, _day(day))
        _fill(engine, full_parts)
    with _measured("The API's copy of the engine, and its book()"):
        Engine.restore(b"".join(engine.snapshot_pieces(trades=False))).book()
    with _measured("A snapshot, and a close before it is compressed"):
        size = sum(map(len, captured := capture(reader, _LINEAGE)))
        _apply(engine, [Close(date=_OPENING.date() + dt.timedelta(days=DAYS - 1))])
    with _measured("Its records"):
        records = to_records(captured)
    print(f"    It has {size / 1e9:.2f} GB, and its records {sum(map(len, records)) / 1e9:.2f} GB.", flush=True)
    for number, record in enumerate(records):
        (folder / str(number)).write_bytes(record)


def _standby(folder: Path, _full_parts: int) -> None:
    """Measures a restore. A standby reads the snapshot that was last published, and may find one more behind it."""
    with _measured("A restore, in a new process that holds the records of two snapshots"):
        records = [file.read_bytes() for _ in range(2) for file in folder.iterdir()]
        next(from_records(enumerate(records), _LINEAGE))


def _limited(step: Callable[[Path, int], None], folder: Path, full_parts: int) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE_BYTES, ADDRESS_SPACE_BYTES))
    step(folder, full_parts)


def main(books: list[int]) -> None:
    """Measures a book for each of `books`: the number of its ledger's parts in which every member holds every stock."""
    for full_parts in books:
        print(f"{_MEMBERS:,} x {_STOCKS:,}, with {full_parts} full parts in the ledger", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            for step in (_active, _standby):
                child = multiprocessing.get_context("spawn").Process(
                    target=_limited, args=[step, Path(folder), full_parts]
                )
                child.start()
                child.join()
                if child.exitcode:
                    sys.exit("MISSED: the step after the last that was printed has failed")


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [0, 4])
