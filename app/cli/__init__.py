"""The `grantline` command."""
