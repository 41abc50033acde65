"""How many brokers hold a copy of each topic.

Kafka acknowledges a write before it reaches the disk, so only copies on other machines outlast a power cut.
"""

from dataclasses import dataclass

USUAL_REPLICAS = 3


@dataclass(frozen=True)
class Replication:
    """What the operator asked for. What is None follows from the size of the cluster."""

    replicas: int | None = None
    min_in_sync: int | None = None

    def replicas_among(self, brokers: int) -> int | None:
        """None leaves it to the brokers: a smaller cluster cannot both lose one and go on safely."""
        if self.replicas or self.min_in_sync:
            return self.replicas or max(USUAL_REPLICAS, self.min_in_sync or 0)
        return USUAL_REPLICAS if brokers >= USUAL_REPLICAS else None

    def in_sync_among(self, brokers: int) -> int | None:
        """Two, unless writes would then stop with the loss of one broker."""
        replicas = self.replicas_among(brokers)
        return self.min_in_sync or (replicas and (2 if replicas >= USUAL_REPLICAS else 1))
