"""Reads cells as numbers, dates, names, currencies and sides."""
