"""The audit: holes in the roles and privileges of a database, each with the SQL that closes it."""
