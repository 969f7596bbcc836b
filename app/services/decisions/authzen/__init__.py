"""OpenID AuthZEN 1.0: its questions are translated into checks and lookups, so both APIs always agree."""
