"""OpenFGA's store files, models and tuples, as relations, grants and tests."""
