"""The document format: its models, decoding, parsing and JSON Schema."""
