"""The engine: documents, the compiled policy, decisions and their explanations. No I/O and no clock."""
