"""The journal: its format, its reader and writer, checkpoints, snapshots and upgrades."""
