"""The commands that work with the service on Kafka.

`run` starts a worker, `feed` sends it events, `tail` prints its output, and `verify` recomputes that output.
`faust_command` makes Faust's own `worker` command do what `run` does.
"""
