"""Grantline's own tables. At the top: the front door, connections, migrating and dumps."""
