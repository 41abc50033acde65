"""Follows each member's margin, as a collateral system would. Needs only kafka-python.

python examples/consume_margins.py [HOST:PORT] [BOOK]
"""

import json
import sys
from contextlib import suppress

from kafka import KafkaConsumer


def follow(brokers: str = "127.0.0.1:9092", book: str = "main") -> None:
    consumer = KafkaConsumer(
        f"crowdix.{book}.margins",
        bootstrap_servers=brokers,
        # The topic is compacted and keyed by member, so reading from its start gives everyone's latest figures.
        auto_offset_reset="earliest",
        # Or you would also see what a deposed engine wrote and never committed.
        isolation_level="read_committed",
        allow_auto_create_topics=False,
    )
    for record in consumer:
        margin = json.loads(record.value)
        if margin["version"] != 1:
            sys.exit(f"this consumer reads version 1, not {margin['version']}")
        cover = f"short by {margin['shortfall']:,.2f}" if margin["shortfall"] > 0 else "covered"
        print(f"seq {margin['seq']}: {margin['member']!r} must hold {margin['requirement']:,.2f}, {cover}", flush=True)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        follow(*sys.argv[1:])
