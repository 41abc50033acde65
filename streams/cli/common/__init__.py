"""The options, help and output that commands share.

- `options` has the parameter types, --config and the model settings, and `help` lays out --help.
- `inputs` has the options for reading files, and `keywords` offers them to `crowdix.replay`.
- `connection` has the options for Kafka and Redis, and `credentials` those for secrets and certificates.
- `desk` sends an operator's event, and `receipts` reports which rows of a feed were rejected.
- `terminal` prints notes and progress.
"""
