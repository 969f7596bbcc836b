"""HTTP only: parse, say who may call, call a service."""

# Routes name its convertor, so it must be registered before any of them is declared.
from app.routers import paths as paths
