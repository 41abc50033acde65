"""Ingest, which decodes the input topics and writes their events to the journal in one order."""
