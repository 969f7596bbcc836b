"""A write under way, and how small ones share a transaction. `store.py` begins and commits them."""
