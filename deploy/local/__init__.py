"""Real Kafka, Redis and Prometheus as child processes on loopback, without Docker.

- `service` and `web` have the base classes, which start, stop and break one server.
- `kafka`, `kafka_cluster`, `redis`, `prometheus` and `paging` have the servers, and `stack` runs a worker with its
  monitoring.
- `programs` finds installed programs, `kafka_jars` fetches Kafka, and `release` extracts an earlier Crowdix.
- `ports` finds free ports, and `tether` makes child processes die with their parent.
"""

from deploy.local.kafka import Kafka
from deploy.local.kafka_cluster import KafkaCluster
from deploy.local.ports import free_port
from deploy.local.programs import Missing, find_program
from deploy.local.prometheus import Prometheus, PrometheusSample
from deploy.local.redis import Redis
from deploy.local.service import Service, StartFailed

__all__ = [
    "Kafka",
    "KafkaCluster",
    "Missing",
    "Prometheus",
    "PrometheusSample",
    "Redis",
    "Service",
    "StartFailed",
    "find_program",
    "free_port",
]
