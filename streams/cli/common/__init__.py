"""The options, help and output that commands share."""
