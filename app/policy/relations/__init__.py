"""Relations: who holds one at a resource, from grants and from the expressions of the policy."""
