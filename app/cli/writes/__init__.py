"""The commands that move documents in and out: `apply`, `plan`, `export`, `schema` and `import`."""
