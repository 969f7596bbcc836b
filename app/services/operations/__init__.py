"""Running the service: start-up, metrics, backups, retention and recovery."""
