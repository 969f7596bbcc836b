"""The routes for signing in, users, API keys and saved settings."""
