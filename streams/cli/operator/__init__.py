"""The commands with which an operator works a running book."""
