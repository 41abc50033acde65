"""Where the engine's output goes besides Kafka: Prometheus and Redis.

- `monitor` holds what one process knows about its book, for the web server and the metrics to read.
- `backend` is how the web server reaches past figures and alerts, and sends events.
- `metrics` turns the monitor into Prometheus metrics.
- `redis_view` and its script `redis_view.lua` copy the alerts and the open calls into Redis.
- `redis_url` parses a Redis URL, `redis_server` makes clients for it, and `redis_primary` follows its sentinels.
"""
