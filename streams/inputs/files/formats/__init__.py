"""Turns bytes into rows of cells: text, spreadsheets, Parquet and data frames."""
