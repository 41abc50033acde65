"""How Crowdix talks to Kafka.

- Clients: `cluster` has the address and the credentials, and makes the service's clients. `admin` retries the admin
  client's calls, `handshake` finds out why a broker refuses a connection, `patches` fixes aiokafka, and `failures` says
  which errors are worth a retry.
- Topics: `topics` names, reads and writes a book's topics, `topic_setup` creates and checks them, and `replication`
  chooses their replicas.
- Checks: `durability` finds settings that could lose records, `topic_ids` notices a topic that was deleted and made
  again, and `topic_watch` looks for both kinds of trouble while a worker runs.
- Consumer groups: `groups` gives all the work to one member, and `offsets` reads how far ingest has got.
- Adapters: `alert_log` lets the Redis view read the alerts topic, and `partitions` lets `streams.history` read Kafka.
"""
