"""The Faust app that a worker runs.

- `app` has the app itself, to which a user may add agents.
- `agents` has the kind of agent that ingest and the engine run in, which takes a whole fetch at a time.
- `transport` makes Faust's own consumer, which only a user's agents need, fit for transactional topics.
"""
