"""The roles and privileges of one database as a file: its format, exporting it, and bringing a database to it."""
