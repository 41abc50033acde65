"""The HTTP side of a process: the live board, metrics, probes and the API.

- `server` starts the server, and serves the probes, the metrics and the board's files in `static/`.
- `api` has the routes for the present, `past` those for the history, and `actions` the one that changes the book.
- `board` has the routes that only the board's scripts use.
- `access` identifies the caller, and `member_view` limits a member to its own figures.
- `answers` parses requests and builds responses, and `analyst` runs slow questions on copies of the engine.
- `schemas` and `openapi` describe the messages and the API.
"""
