"""What commands use to work with a running book. Nothing here joins a group or writes to the journal.

- `clients` sends events to the input topics, and reads the output topics.
- `published` rebuilds the book from its journal, for questions and comparisons.
- `verify` reads the journal and the outputs side by side, and `audit` has the checks that it makes.
"""
