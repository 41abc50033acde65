"""The journal, the one log that fixes the order of a book's events, and the means to recover a book from it.

- `format` defines the journal's records, and `writer` appends them.
- `reader` feeds them to an engine, and `close_time` tells it where among them a day closes.
- `checkpoints` records how far the journal has been published, and `receipts` uses that to answer a sender.
- `snapshots` turns a reader into records and back, and `upgrades` stores one in the journal when the model changes.
- `recovery` keeps the topic of snapshots, and finds where a reader can start.
"""
