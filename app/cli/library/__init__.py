"""The demo's small library: `policy.yaml` for its application, `library.sql` for its database, and a tour of both."""
