"""Simulates markets. The same seed always gives the same events.

- `market` is an endless stock market with a crowded episode each day, which the demo plays.
- `derivatives` adds futures, options and a second currency to it.
- `members` makes up trades at real closing prices, for `crowdix compare`.
- `sample` makes a small market as files, to try Crowdix on.
"""
