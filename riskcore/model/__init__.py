"""Formulas on arrays. They remember nothing."""

VERSION = 5
"""Raise it with any change, here or in the engine, after which the same events give other figures, alerts or rejects.

A stored book is then upgraded, and not merely recovered. docs/upgrades.md lists what each version changed.
"""
