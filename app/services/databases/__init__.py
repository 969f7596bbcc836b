"""Use cases of the governed databases. Each checks its own caller, and returns plain values."""
