"""What a caller may see and share, for pages."""
