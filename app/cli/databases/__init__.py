"""`grantline pg`: the privileges of one PostgreSQL database, with or without a service."""
