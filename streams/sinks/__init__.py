"""Where the engine's output goes besides Kafka: Prometheus and Redis."""
