"""`crowdix feed`, which sends files or a simulated market to a book."""

import asyncio
import dataclasses
import datetime as dt
import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar
from zoneinfo import ZoneInfo

import click
from msgspec.structs import replace

from riskcore.events import Collateral, Unreadable
from riskcore.outputs import Figures
from riskcore.settings import Settings
from streams.cli.common.connection import BookAddress, kafka_options, replication_options
from streams.cli.common.desk import by_option, login_name
from streams.cli.common.help import command
from streams.cli.common.inputs import DERIVATIVES_WITH_FILES, derivatives_option, input_options
from streams.cli.common.options import POSITIVE, REASON, Number, config_option, model_options, option
from streams.cli.common.receipts import ROWS_NAMED, ReceiptWait
from streams.cli.common.terminal import note
from streams.errors import CrowdixError, InputError
from streams.inputs.files import Inputs

if TYPE_CHECKING:
    from streams.drivers.pacing import PacedBatch
    from streams.inputs.files.timeline import History
    from streams.service.kafka.topics import Topics

_WAIT_SECONDS = 30.0
_ROOM_TO_SIMULATE = dt.timedelta(days=120)

Found = TypeVar("Found")


@command(example="feed trades.csv --prices closes.csv --book trial")
@input_options
@kafka_options
@replication_options
@option("--speed", type=POSITIVE, help="Market seconds to one of yours.  [default: files at once, simulation 240]")
@option("--seconds", type=POSITIVE, help="Stop after this long.")
@option(
    "--wait",
    type=Number(min=0),
    metavar="SECONDS",
    help="Wait so long to learn which rows the engine rejects.  [default: 30 for a running book and no TRADES, else 0]",
)
@by_option
@click.option(
    "--reason", type=REASON, help="Why balances are sent to a running book. It goes into the journal and the alerts."
)
@option("--seed", type=click.IntRange(min=0), default=0, help="Seed of the simulated market.")
@derivatives_option
@config_option
@model_options
def feed(
    inputs: Inputs,
    book: BookAddress,
    speed: float | None,
    seconds: float | None,
    wait: float | None,
    by: str | None,
    reason: str | None,
    seed: int,
    derivatives: bool,
    changes: dict[str, Any],
) -> None:
    """Send files, or with none a simulated market, to Kafka.

    Files are read and ordered as `crowdix replay` does, with a close after each day. Model settings are not sent: they
    only say how to read the files (--timezone) and what simulated members fund themselves for.
    """
    from streams.drivers.pacing import simulated_batches
    from streams.inputs.files.timeline import history
    from streams.simulation.market import DEFAULT_SPEED, SimulatedMarket

    settings = Settings().changed(changes)
    if inputs and derivatives:
        raise click.UsageError(DERIVATIVES_WITH_FILES)
    send = partial(_send, speed=speed or DEFAULT_SPEED, seconds=seconds or math.inf)
    if not inputs:
        topics = book.topics(create=True)
        paced_batches = simulated_batches(SimulatedMarket(seed, _first_free_day(topics), settings, derivatives))
        note(f"Sending a simulated market to book {book.name}. Ctrl-C stops.")
        send(topics, paced_batches, records=None)
        return

    figures = _if_running(book, _figures) if inputs.collateral and not inputs.trades else None
    inputs = dataclasses.replace(inputs, book_has_terms=True)
    batches = history(inputs, settings.timezone, note, figures.risk.time if figures else None)
    if figures:
        _warn_of_new_members(batches, figures)
    signature = {"by": by or login_name(), "reason": reason} if figures or by or reason else {}
    topics = book.topics(create=True)
    make_batches = partial(_paced_batches, batches, settings, bool(speed), signature)
    if wait is None:
        receipts = None if inputs.trades else _if_running(book, ReceiptWait)
    else:
        receipts = ReceiptWait(topics) if wait else None
    unsent = send(topics, make_batches(), records=receipts.records if receipts else None)
    if receipts:
        receipts.report(make_batches(), wait or _WAIT_SECONDS, must_answer=wait is not None, unsent=unsent)


def _paced_batches(
    batches: "History", settings: Settings, is_paced: bool, signature: dict[str, Any]
) -> "Iterator[PacedBatch]":
    """Yields the batches to send: at the pace of their times if `is_paced`, and otherwise with no pauses.

    `signature` holds `by` and `reason`, which are put on each balance of collateral that does not say who sent it.
    """
    from streams.drivers.pacing import PacedBatch, recorded_batches

    for paced in (
        recorded_batches(batches, ZoneInfo(settings.timezone))
        if is_paced
        else (PacedBatch(0, *each) for each in batches)
    ):
        signed = (
            replace(each, **signature) if type(each) is Collateral and not each.by else each for each in paced.events
        )
        yield paced._replace(events=list(signed)) if signature else paced


def _if_running(book: BookAddress, read: "Callable[[Topics], Found]") -> Found | None:
    """Returns `read(topics)`, or None if the book has published nothing.

    If the book cannot be read, it warns and returns None: a producer that may not read must still be able to send.
    """
    from streams.service.client.clients import latest_risk

    topics = book.topics(create=True)
    try:
        return read(topics) if latest_risk(topics) else None
    except CrowdixError as error:
        note(f"warning: the book cannot be read, so the rows are sent unchecked: {error}")
        return None


def _figures(topics: "Topics") -> Figures:
    from streams.service.client.published import published_engine

    with topics.cluster.translating_errors():
        return asyncio.run(published_engine(topics)).figures()


def _warn_of_new_members(batches: "History", figures: Figures) -> None:
    """Warns of each balance that would add a member to the book, since its name may be misspelt."""
    from riskcore.state.names import unknown_member

    known = [margin.member for margin in figures.margins]
    seen = set(known)
    for batch in batches if known else ():
        for index, event in enumerate(batch.events):
            if isinstance(event, Collateral) and event.member not in seen:
                seen.add(event.member)
                note(
                    f"warning: {batch.origin(index)}: this opens a new member, as {unknown_member(event.member, known)}"
                )


def _first_free_day(topics: "Topics") -> dt.date:
    """Returns the day on which a simulation starts: after the book's last, since a closed day takes nothing more."""
    from streams.service.client.clients import latest_risk
    from streams.simulation.market import DEFAULT_START

    risk = latest_risk(topics)
    start = risk.time.date() + dt.timedelta(days=2) if risk and risk.time else DEFAULT_START
    if start + _ROOM_TO_SIMULATE > dt.date.today():
        raise InputError(f"book {topics.book} is near the present, so simulated days cannot follow; pass a new --book")
    return start


def _send(
    topics: "Topics",
    paced_batches: "Iterable[PacedBatch]",
    speed: float,
    seconds: float,
    records: dict[int, int] | None,
) -> int:
    """Sends the batches at `speed` for at most `seconds`, and returns how many rows could not be read.

    `records`, if given, gets the offset of each Kafka record with its number of events.
    """
    from streams.service.client.clients import sending

    sent = unreadable = 0
    due = started = time.monotonic()
    with sending(topics, "trades") as sender:
        sender.sent = records
        try:
            for paced in paced_batches:
                events = []
                for index, event in enumerate(paced.events):
                    if not isinstance(event, Unreadable):
                        events.append(event)
                    elif (unreadable := unreadable + 1) <= ROWS_NAMED:
                        note(f"not sent: {paced.origin(index)}: {event.detail}")
                sender.send(events)
                sent += len(events)
                due = max(due, time.monotonic() - 1) + paced.seconds / speed
                if max(due, time.monotonic()) - started >= seconds:
                    break
                time.sleep(max(due - time.monotonic(), 0))
        except KeyboardInterrupt:
            sender.flush()
            note(f"interrupted after {sent:,} events")
            raise
    note(f"{sent:,} events sent to {topics.name('trades')}; {unreadable:,} rows rejected")
    return unreadable
