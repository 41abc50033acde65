"""The commands that run the service, feed it, read it and verify it."""
