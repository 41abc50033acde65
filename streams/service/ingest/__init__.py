"""Ingest, which decodes the input topics and writes their events to the journal in one order.

- `loop` fetches, decodes, writes and commits.
- `merge` puts the events of all partitions into the order in which they were sent.
- `lag` measures how much waits to be read, and notices when ingest is stuck. Every worker runs it.
"""
