"""`crowdix study` and its experiments."""
