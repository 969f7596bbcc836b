"""The pages of governed databases."""
