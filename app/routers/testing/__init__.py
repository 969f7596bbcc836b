"""The routes that run a document's tests, and that empty a store which is marked for tests."""
