"""Results for people: CSV files that a spreadsheet can open safely, pages that need no network, and terminal text.

- `page`, `tables`, `terminal` and `frames` write HTML, CSV, terminal tables and Polars frames. `folder` makes a run's
  files appear together or not at all.
- `results`, `summary`, `rejects` and `replay` make the tables and the report of a replay.
- `compare`, `compare_charts`, `compare_tables` and `verdict` make those of a comparison.
- `findings` is the report that `calibration` and the studies in `microsimulation` fill in.
- `desk`, `explanation` and `inspection` print open calls, what-ifs, explanations and how files are read.
"""
