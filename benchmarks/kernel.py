"""The compiled kernel beside the NumPy reference, on a full book: every member holds every instrument."""

import time
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.results import Result, in_turn, microseconds, ratios
from riskcore import Settings
from riskcore.events import HOUSE
from riskcore.kernel import RunningSums, instructions
from riskcore.model import reference, rules
from riskcore.model.book import Book

REPEATS = 9
_STEPS = 20


def random_book(members: int, instruments: int) -> Book:
    random = np.random.default_rng(0)
    history = 0.01 * (random.standard_normal((60, 1)) + 2 * random.standard_normal((60, instruments)))
    quantities = np.round(1000 * random.standard_normal((instruments, members)) * random.lognormal(size=members))
    marks = random.uniform(20, 300, instruments)
    return Book(
        settings=Settings(),
        instruments=tuple(map(str, range(instruments))),
        members=tuple(map(str, range(members))),
        accounts=tuple((str(member), HOUSE) for member in range(members)),
        owners=np.arange(members),
        quantities=quantities,
        marks=marks,
        scales=np.ones(instruments),
        unit_exposures=marks,
        carriers=np.arange(instruments),
        returns=0.01 * random.standard_normal(instruments),
        covariance=history.T @ history / len(history),
        costs=marks[:, None] * quantities,
        collateral=np.zeros(members),
        owed=np.zeros(members),
        spreads=np.zeros(instruments),
        history=history,
        previous_requirements=np.zeros(members),
    )


def seconds_per_event(book: Book, kind: str, events: int) -> Iterator[float]:
    """Times all that the kernel does for an event: the update, every figure, and the test of every threshold.

    It yields `_STEPS` shares, which add up to the mean processor seconds for one event. `kind` is "trade" for trades at
    the mark, or "mark" for new marks.
    """
    random = np.random.default_rng(1)
    kernel = RunningSums(book.settings)
    kernel.rebuild(book)
    kernel.set_policy(rules.shape(book.settings, in_stress=False), None, [])
    kernel.scalars["crowdix_ceiling"] = kernel.scalars["calls_due"] = kernel.scalars["crowding_due"] = np.inf
    quantities = book.quantities.copy()
    for seq in range(events):
        instrument = int(random.integers(len(book.instruments)))
        if kind == "trade":
            traded = int(random.integers(1, 500))
            for member, sign in zip(random.choice(len(book.members), 2, replace=False), (1, -1), strict=True):
                quantities[instrument, member] += sign * traded
                held = quantities[instrument, member]
                kernel.hold(instrument, member, held, held * book.marks[instrument])
        else:
            move = random.normal(0, 0.01)
            mark = book.marks[instrument] * np.exp(move)
            kernel.quote(instrument, (mark, 1.0, mark, move * book.settings.intraday_weight**0.5, 0.0))
        kernel.judge(seq, 0.0)
    tape = np.array(kernel.tape)
    instructions.run(kernel.arrays, tape[:0], 0)  # Loads the compiled code.
    for step in np.split(tape, _STEPS):
        started = time.process_time()
        stopped_at, _ = instructions.run(kernel.arrays, step, 0)
        assert stopped_at < 0, "a threshold stopped the tape early"
        yield (time.process_time() - started) / events


def reference_seconds(book: Book, times: int = 100) -> float:
    """Returns the seconds that the reference takes for the book's margins, on one core or all, whichever is less."""
    seconds = []
    for threads in (1, None):
        with threadpool_limits(threads):
            started = time.perf_counter()
            for _ in range(times):
                reference.margins(book)
            seconds.append(time.perf_counter() - started)
    return min(seconds) / times


def run() -> Iterator[Result]:
    book = random_book(55, 242)
    for kind, measure, target in (("trade", "trade at the mark", 400), ("mark", "new mark", 50)):
        plain, fast = zip(
            *[(reference_seconds(book), sum(seconds_per_event(book, kind, 20_000))) for _ in range(REPEATS)],
            strict=True,
        )
        detail = f"{microseconds(fast)} an event, and the reference {microseconds(plain)}"
        yield Result(
            f"Kernel, {measure}, 55 x 242", ratios(plain, fast), "times the reference", detail, at_least=target
        )

    large = random_book(550, 2_420)
    for kind, events, target in (("trade", 40_960, 12), ("mark", 500, 200)):
        sizes = (large, events), (book, 100_000)
        runs = [in_turn(*(seconds_per_event(each, kind, count) for each, count in sizes)) for _ in range(REPEATS)]
        slow, fast = zip(*runs, strict=True)
        detail = f"{microseconds(slow)} an event, beside {microseconds(fast)}"
        yield Result(f"Cost of a {kind} at 550 x 2,420", ratios(slow, fast), "times 55 x 242", detail, at_most=target)
