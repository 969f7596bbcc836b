"""The route that runs a document's tests."""
