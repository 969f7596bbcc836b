"""Use cases, which join the engine, the store, the governed databases and credentials."""
