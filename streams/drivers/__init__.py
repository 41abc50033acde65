"""Runs an engine without Kafka.

- `replay` runs files through an engine, and writes the results.
- `compare` and `calibrate` run a history through a comparison of margin methods and a calibration.
- `demo` serves the board and Redis from an engine in this process.
- `pacing` adds the market time between events, so that they can be played at a chosen speed.
"""
