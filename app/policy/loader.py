"""The public name of the document loader."""

from app.policy.document.loader import load_one

__all__ = ["load_one"]
