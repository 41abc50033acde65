"""Turns files of trades, prices, collateral and reference data, as people have them, into events in replay order.

`timeline.history` is the entry point. It is not imported here, since the command line needs `Inputs` without waiting
for NumPy. A file passes through these steps:

- `inputs` holds the paths and options, and `sources` finds the files in folders and archives.
- `formats` turns a file's bytes into rows of cells, whose types are in `cells`.
- `schema` works out what the columns mean, and `values` reads the cells.
- `readers` turns rows into events.
- `spool` sorts the events on disk, and `timeline` adds each day's close.

`inspection` records how files are read, for `crowdix inspect`. `closes` and `daily` read prices and daily series for
comparisons and studies.
"""

from streams.inputs.files.inputs import Inputs

__all__ = ["Inputs"]
