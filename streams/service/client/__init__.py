"""What commands use to send events to a running book, to read it, and to verify it."""
