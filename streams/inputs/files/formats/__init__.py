"""Turns a file's bytes into rows of cells.

- `tables` recognises the format, and reads delimited text and JSON Lines.
- `text` works out a text file's encoding.
- `binary` reads Parquet and spreadsheets.
- `frames` reads Polars and pandas frames.
"""
