"""How Crowdix talks to Kafka: its clients, a book's topics, and its patches to aiokafka."""
