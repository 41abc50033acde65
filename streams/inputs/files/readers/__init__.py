"""Turns rows into events, with a module for each kind of table."""
