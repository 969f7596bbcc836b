"""OpenID AuthZEN 1.0 over HTTP."""
