"""The book as it was: how that is written down, and how it is found again."""
