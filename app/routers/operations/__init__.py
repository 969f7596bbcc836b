"""The routes for load balancers and monitoring."""
