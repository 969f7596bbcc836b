"""The ASGI layer ahead of FastAPI: credentials, bounds, the request log and the quick path for checks."""
