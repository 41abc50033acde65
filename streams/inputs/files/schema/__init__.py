"""Works out what a table's columns mean, and which of its rows are wanted.

- `layouts` lists the kinds of table, with their fields and usual headings.
- `columns` finds the header, and matches its columns to those fields.
- `filters` applies --where.
"""
