"""Turns input from outside into events.

- `files` reads tables, FIX logs and files of events, and puts their events in replay order.
- `fix` reads FIX and FIXML trade capture reports.
- `decoding` decodes one Kafka record, in JSON, FIX or FIXML.
- `orders` builds an event from what an operator has typed.
- `contracts` names futures and options, and `names` cleans names, in the same way for tables and FIX.
"""
