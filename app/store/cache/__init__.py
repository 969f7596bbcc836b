"""The facts in memory: the cache that is never stale, snapshots, and loading what either lacks."""
