"""Users who sign in: their sessions, passwords, keys and saved settings."""
