"""`grantline test`, and the forms of its results."""
