"""The pages of resources: who has access, and sharing."""
