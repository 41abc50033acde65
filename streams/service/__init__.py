"""The service on Kafka: input topics -> ingest -> journal -> engine -> output topics.

- `worker` is the process that `crowdix run` starts. `tasks` retries and combines its jobs, and `shutdown` ends it.
- `client` is for the commands that send events to a running book, or read what it has published.
- `ingest` copies the input topics into the journal, and `engine` applies the journal and publishes the results.
- `journal` has the journal's format, its readers and writers, checkpoints and snapshots.
- `faust` has the Faust app whose agents run ingest and the engine.
- `kafka` has the Kafka clients and a book's topics.
"""
