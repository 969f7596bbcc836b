"""Grantline's own tables, the change log, the cache and the embedded server."""
