import random
import re
from collections import Counter
from functools import partial
from io import BytesIO
from unittest.mock import patch

import msgspec

from riskcore.events import Amend, Cancel, Trade, Unreadable
from streams.errors import InputError
from streams.inputs.decoding import decode_record
from streams.inputs.files.readers.fix_log import FixLog
from streams.inputs.files.readers.listings import Listings
from streams.inputs.files.readers.terms import Terms
from streams.inputs.files.sources import Source
from streams.inputs.fix import Dialect, MessageTemplates
from streams.inputs.fix.fields import Tag
from tests.support.fix import BUY, TERMS, element, report

_LEGS = "555=2|600=N|610=202409|624=1|687=3|637=7|614=5|600=M|612=5|1358=0|624=2|623=2|637=8"
_XML_LEGS = '<TrdLeg Qty="3" LastPx="7"><Leg Sym="N" Side="1" Mult="5"/></TrdLeg>' * 2
_SEEDS = [
    report("571=R1"),
    report("571=R1|1003=T|487=0|856=0|939=0|573=0|15=SEK|64=20240515", sides=f"552=1|{BUY}|1=C7|581=1"),
    report("571=R1|20001=X|58=free text|1009=10"),
    report("571=R1|20001=X|17=E"),
    report("571=R2|572=R1|487=2|354=3|355=a=b"),
    report("571=R2|1003=T|487=1"),
    report("571=R1|200=202409|202=5|201=1|48=X1|854=0|231=5"),
    report(f"571=R1|{_LEGS}", TERMS),
    element().encode(),
    f'<?xml version="1.0"?><FIXML><Batch><Hdr/>{element(inside=_XML_LEGS) * 2}</Batch></FIXML>'.encode(),
    element('RptID="R" TrdID="T" TransTyp="2" QtyTyp="0"', '<Instrmt ID="C" MMY="202409" Mult="5"/>').encode(),
]
_VALUES = [
    *b"0 1 2 3 4 -1 00 . 1e9 NaN Y [N/A] FUT MLEG 202413 99991231 00010101-00:00:00 2024-W01-1 H24 = | ^".split(),
    *b"0001-01-01T00:00:00+23:59 9999-12-31T23:59:59-23:59 8=FIX.4.4 <FIXML> </log> <!-- ]]> &amp; &a; &#0;".split(),
    *(b"", b" ", b"\x01", b"\n", b"\0", b"\xff", b"\xc2\xa0", "\u0663\u00b2".encode(), b"<!DOCTYPE a [", b'"'),
    *(
        b"9" * 45,
        b"9" * 128,
        b"9" * 5_000,
        b"@1",
        b"a b",
        b"a|8=FIX.4.4|9=5|",
        b"<FIXML>",
        b"0." + b"0" * 120 + b"1",
        b"x" * 127,
    ),
]
_PIECE = re.compile(rb'[^\x01<>"= ]+|.', re.DOTALL)
_DIALECTS = [
    Dialect(),
    Dialect(party_role=1, id_tag=571, legs_from="strategy", contract_names="terms"),
    Dialect(id_tag=20001, account_role=1),
    Dialect(legs_from="reports", ignored_tags=frozenset([552, 555]), contract_names="symbol"),
]
_journal = msgspec.msgpack.Decoder(list[Trade | Cancel | Amend | Unreadable])


def fuzz(seed, records):
    """Raises at the first failure, and else counts what came out."""
    draw, outcomes = random.Random(seed), Counter()
    for number in range(records):
        record, dialect = _damaged(draw), draw.choice(_DIALECTS)
        try:
            events = decode_record(record, dialect)
            # What is accepted must also come back from the journal, or it would stop the engine.
            assert _journal.decode(msgspec.msgpack.encode(events)) == events
            _compare_with_the_long_way(record, dialect, events)
            if number % 4 == 0:
                _read_as_file(record, dialect)
        except Exception as error:
            raise AssertionError(f"seed {seed}, record {number}: {record!r} under {dialect}") from error
        outcomes.update(type(event).__name__ for event in events)
    return outcomes


def _compare_with_the_long_way(record, dialect, events):
    with patch.object(MessageTemplates, "_fill_template", lambda *_: None):
        assert msgspec.json.encode(decode_record(record, dialect)) == msgspec.json.encode(events)


def _read_as_file(record, dialect):
    log = FixLog(Source("log", partial(BytesIO, record)), dialect, Listings("auto", print), Terms(None, print))
    try:
        assert all(isinstance(event, Trade | Cancel | Amend | Unreadable) for _, event in log.events())
    except InputError as error:
        assert str(error).startswith("log")


def _damaged(draw):
    pieces = _PIECE.findall(draw.choice(_SEEDS))
    for _ in range(draw.choice((0, 1, 1, 1, 2, 3, 8))):
        at, span = draw.randrange(len(pieces) + 1), draw.randint(1, 12)
        values = [n + 1 for n, piece in enumerate(pieces) if piece in (b"=", b'"')] or [0]
        match draw.randrange(8):
            case 0 | 1 | 2:
                pieces[(at := draw.choice(values)) : at + 1] = [draw.choice(_VALUES)]
            case 3:
                ends = [n for n, piece in enumerate(pieces) if piece == b"\x01"] or [0]
                pieces.insert(draw.choice(ends), b"\x01%d=%s" % (draw.choice(list(Tag)), draw.choice(_VALUES)))
            case 4:
                del pieces[at : at + span]
            case 5:
                pieces[at:at] = pieces[at : at + span] * draw.choice((1, 2, 50))
            case 6:
                pieces[at : at + 1] = [draw.randbytes(span)]
            case 7:
                pieces[at:] = _PIECE.findall(draw.choice(_SEEDS))[draw.choice((0, at)) :]
    return _framed(b"".join(pieces)) if draw.random() < 0.9 else b"".join(pieces)


def _framed(record):
    """With a length and a checksum that suit the damage, or little of it would get past those."""
    if not (found := re.fullmatch(rb"(8=[^\x01]*\x01)9=\d+\x01(.*\x01)10=\d+\x01", record, re.DOTALL)):
        return record
    summed = b"%s9=%d\x01%s" % (found[1], len(found[2]), found[2])
    return b"%s10=%03d\x01" % (summed, sum(summed) % 256)
