import asyncio

import msgspec
import pytest

from riskcore.events import Clock
from streams.service.client.audit import Difference
from streams.service.client.verify import verify
from streams.service.engine.publisher import Publisher
from streams.service.journal.checkpoints import Checkpoint
from streams.service.journal.format import encode_entry, new_entry
from streams.service.journal.reader import JournalReader
from streams.service.journal.writer import append_entry
from streams.sinks.monitor import Publication
from tests.support.events import close, collateral, price, trade

ENTRIES = [
    [trade(id="1"), trade("C", "A", 30, instrument="Y"), trade(id="1")],
    [price(9, clock="11:00"), close(1), trade("C", "B", day=2)],
    [collateral("A", 10**6, day=2), Clock(seconds=1)],
    [price(8, day=2)],
]


def publish(book, damage=lambda index, publication: publication):
    """What a worker does, with a chance to get it wrong."""

    async def run():
        topics, reader = book.topics, JournalReader()
        async with book.cluster.producer() as plain, book.cluster.producer(transactional_id=book.name) as producer:
            publisher = Publisher(producer, topics)
            for offset, events in enumerate(ENTRIES):
                entry = new_entry("test", events)
                await append_entry(plain, topics, entry)
                outcome, counts = reader.read(offset, *encode_entry(entry))
                engine = reader.engine
                sound = Publication(figures=engine.figures(), outcome=outcome, settings=engine.settings, events=counts)
                checkpoint = Checkpoint(topics.id("journal"), offset + 1, engine.seq)
                await publisher.publish(damage(offset, sound) or sound, checkpoint)

    asyncio.run(run())


def replaced(struct, path, change):
    """A copy, with `change` applied to what the path of fields and indices leads to."""
    if not path:
        return change(struct)
    step, *rest = path
    if isinstance(step, int):
        return [replaced(item, rest, change) if index == step else item for index, item in enumerate(struct)]
    return msgspec.structs.replace(struct, **{step: replaced(getattr(struct, step), rest, change)})


def test_sound_book_passes_and_a_figure_forged_afterwards_fails(book):
    publish(book)
    sound = book.command("verify")
    assert (sound.returncode, sound.stderr) == (0, "")
    assert "up to event 9" in sound.stdout
    assert f"5 risk, {len(book.read('alerts'))} alerts, 1 rejects" in sound.stdout

    last = book.read("margins")[-1]
    book.send(msgspec.json.encode(last | {"requirement": last["requirement"] + 0.01}), role="margins")
    forged = book.command("verify")
    assert forged.returncode == 1
    assert f"at seq 9, requirement of member '{last['member']}' is" in forged.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entry", "path", "change", "named"),
    [
        (1, ["figures", "risk", "crowdix"], lambda value: value * 1.000001, "at seq 6, crowdix is"),
        (1, ["outcome", "closes", 0, "margins", 1, "margin_a"], lambda value: value + 0.01, "margin_a of member 'B'"),
        (1, ["outcome", "closes"], lambda _: [], "the risk topic lacks"),
        (0, ["outcome", "alerts"], lambda alerts: alerts[:-1], "the alerts topic lacks"),
        (0, ["outcome", "alerts"], lambda alerts: alerts + alerts[-1:], "not twice"),
        (0, ["outcome", "alerts", 0, "amount"], lambda value: value - 1, "at seq 1, amount of member 'A'"),
        (0, ["outcome", "rejects"], lambda _: [], "the rejects topic lacks"),
        (3, ["figures", "margins"], lambda margins: margins[1:], "the member's latest"),
        (3, ["figures", "margins", 0, "seq"], lambda _: 99, "seq falls from 99"),
    ],
)
def test_damaged_publication_is_named(book, entry, path, change, named):
    publish(book, lambda index, publication: index == entry and replaced(publication, path, change))
    with pytest.raises(Difference, match=named):
        asyncio.run(verify(book.topics))
