"""The failure run: a book under load on real Kafka and Redis, broken in every way that it must survive."""
