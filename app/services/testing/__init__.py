"""Runs a document's tests against the store, or against governed databases."""
