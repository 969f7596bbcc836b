"""Checks, lookups, AuthZEN and the decision log. One engine judges them all, so they always agree."""
