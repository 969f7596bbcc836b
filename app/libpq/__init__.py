"""Reaching a PostgreSQL as libpq does: its URLs, its TLS modes and its lists of hosts. The store and `pg` share it."""
