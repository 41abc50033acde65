"""Speed and memory, each measured beside a plain alternative in the same run."""
