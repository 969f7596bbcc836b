"""The pages for signing in, users and the profile."""
