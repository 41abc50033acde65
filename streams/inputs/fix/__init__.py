"""Turns trade capture reports, in FIX or FIXML, into events.

Each report is read alone, so a log and Kafka give the same events.

- `messages` finds FIX messages among other bytes, and `fixml` gives XML messages the same fields.
- `fields` lists the tags and reads their values.
- `reports` turns a message into events, and `instruments` works out what it traded.
- `templates` is a fast path through `reports`.
- `dialect` holds the options in which venues differ.
"""

from streams.inputs.fix.dialect import STANDARD, Dialect
from streams.inputs.fix.fixml import MalformedXml, declared_encoding, find_elements, holds_fixml
from streams.inputs.fix.messages import TRADE_CAPTURE_REPORT, Message, TagValue, find_messages, holds_message
from streams.inputs.fix.reports import TradeReport
from streams.inputs.fix.templates import MessageTemplates

__all__ = [
    "STANDARD",
    "TRADE_CAPTURE_REPORT",
    "Dialect",
    "MalformedXml",
    "Message",
    "MessageTemplates",
    "TagValue",
    "TradeReport",
    "declared_encoding",
    "find_elements",
    "find_messages",
    "holds_fixml",
    "holds_message",
]
