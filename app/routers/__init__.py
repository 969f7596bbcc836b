"""HTTP only: parse, say who may call, call a service."""
