"""The PostgreSQL databases that Grantline governs."""
