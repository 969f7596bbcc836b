"""The change log: what a write appends, what caches and people read, and pruning."""
