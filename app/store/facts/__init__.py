"""The policy and the facts as rows: saving them, listing them, and the queries that plans and lookups need."""
