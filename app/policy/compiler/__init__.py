"""Policy entries to a compiled policy, and the presets."""
