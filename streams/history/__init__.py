"""The book's past figures and alerts: how they are stored, and how they are found again.

- `partitions` is the interface to a log partition, in Kafka or in memory, with a binary search over it.
- `records` is the format of the history, and turns history points into its records.
- `figures` finds a member's past figures, and the points of a chart.
- `alerts` finds past alerts, which are read from the alerts topic itself.
"""
