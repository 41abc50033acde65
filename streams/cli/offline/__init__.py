"""The commands that need no running book."""
