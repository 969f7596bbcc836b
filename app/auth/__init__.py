"""Passwords, tokens, API keys, OpenID Connect and stored secrets."""
