"""The Faust app and its agents, which ingest and the engine run in."""
