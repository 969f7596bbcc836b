"""A document's tests: running them, and their results."""
