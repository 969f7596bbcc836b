"""What makes a commit outlast a crash, whatever the server's default is."""

DURABLE = """
SELECT pg_catalog.set_config('synchronous_commit', CASE WHEN current = 'off' THEN 'on' ELSE current END, true)
FROM pg_catalog.current_setting('synchronous_commit') AS current"""
"""For inside a transaction. Every other value already waits for the disk, and some for more, so it is kept."""
