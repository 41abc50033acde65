"""The model's formulas, as functions of arrays and of a `Book`. They keep no state."""

VERSION = 5
"""The model's version.

Raise it with any change, here or in the engine, after which the same events give other figures, alerts or rejects. A
stored book is then upgraded, and not merely recovered. docs/upgrades.md lists what each version changed.
"""
