"""What is kept for a user who signs in: passwords, credentials, attempts and saved settings."""
