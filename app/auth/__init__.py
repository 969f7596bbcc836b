"""Passwords, tokens, API keys and stored secrets."""
