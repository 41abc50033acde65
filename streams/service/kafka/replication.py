"""How many brokers hold a copy of each topic.

Kafka acknowledges a write before it reaches the disk, so only copies on other machines outlast a power cut.
"""

from dataclasses import dataclass

USUAL_REPLICAS = 3


@dataclass(frozen=True)
class Replication:
    """The operator's `--replicas` and `--min-in-sync`. One that is None is chosen by the size of the cluster."""

    replicas: int | None = None
    min_in_sync: int | None = None

    def replicas_among(self, brokers: int) -> int | None:
        """Returns the replication factor for a cluster of that many brokers, or None to leave it to their default.

        It is None for fewer than three, unless the operator chose: such a cluster cannot lose one and go on safely.
        """
        if self.replicas:
            return self.replicas
        if self.min_in_sync:
            return max(USUAL_REPLICAS, self.min_in_sync)
        return USUAL_REPLICAS if brokers >= USUAL_REPLICAS else None

    def in_sync_among(self, brokers: int) -> int | None:
        """Returns `min.insync.replicas` for a cluster of that many brokers, or None to leave it to their default.

        Unless the operator chose, it is two, or one where two would stop all writes at the loss of a single broker.
        """
        if self.min_in_sync:
            return self.min_in_sync
        replicas = self.replicas_among(brokers)
        if replicas is None:
            return None
        return 2 if replicas >= USUAL_REPLICAS else 1
