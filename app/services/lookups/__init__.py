"""Lookups: SQL narrows the candidates, and the one engine judges each, so a list always agrees with `/authorize`."""
