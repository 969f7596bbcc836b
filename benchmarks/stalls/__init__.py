"""Looks for any one request that holds up a worker's decisions, or makes the worker grow."""
