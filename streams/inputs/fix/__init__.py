"""Trade capture reports, in FIX or FIXML, to events. Each is read alone, so a log and Kafka give the same events."""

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
