"""`grantline demo`, and its library: `policy.yaml` for the application, `library.sql` for the database."""
