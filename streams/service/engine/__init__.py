"""The engine's role in a worker: following the journal as a standby, and publishing as the active engine.

- `membership` decides which of a book's engines is active.
- `replica` is a worker's copy of the book, and `thread` is the thread on which it computes.
- `standby` keeps the replica at what another engine has published.
- `active` runs one term as the active engine, and `publisher` writes its transactions.
- `poison` finds the event on which an engine has failed.
"""
