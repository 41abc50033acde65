"""The engine's role in a worker: the active engine, the standby, and the publisher of the output topics."""
