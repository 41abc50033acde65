"""Turns the rows of tables, and FIX logs, into events.

- `reader` is the entry point, with a method for each kind of file.
- `opener` opens a table, and `unused_columns` checks the columns that no field has taken.
- `rows` turns one row into its event, and `holdings` names the instruments of trades and positions.
- `bulk` is the fast path for trades, and `corrections` handles rows that cancel or amend.
- `quotes` reads prices and rates, with `wide` for tables that have no column of names.
- `dividends`, `factors` and `fix_log` each read one kind of file.
- `listings` gives each contract one name across files, and `terms` gathers instruments' terms and currencies.
"""
