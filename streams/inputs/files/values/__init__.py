"""Reads cells as numbers, dates, names, currencies and sides.

- `records` reads the cells of a table's rows by field.
- `spellings` lists every way to read a number or a time, and `conventions` chooses the way that a file uses.
- `sides` reads buy and sell.
- `currencies` reads currency codes and pairs, and checks which way up a rate is.
"""
