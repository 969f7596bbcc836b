"""The routes for checks, lookups and AuthZEN."""
