"""The commands for signing in."""
