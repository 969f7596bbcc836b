"""`ETag`, `If-Match` and `If-None-Match`, which keep two admins from overwriting each other."""

import hashlib
import json

from app.errors import PreconditionFailed


def etag(entry: object) -> str:
    """A quoted hash of the content, so every process gives the same one and other entries' changes don't move it."""
    return f'"{hashlib.sha256(json.dumps(entry, sort_keys=True).encode()).hexdigest()[:32]}"'


def require_none_match(if_none_match: str | None, entry: object | None) -> None:
    """`*` makes a PUT create, and never replace. Call it as `require_match` is called."""
    if if_none_match is None or entry is None:
        return
    tags = {tag.strip().removeprefix("W/") for tag in if_none_match.split(",")}
    if "*" in tags or (isinstance(entry, dict) and etag(entry) in tags):
        raise PreconditionFailed("it exists already, and If-None-Match was sent; nothing was changed")


def require_match(if_match: str | None, entry: object | None) -> None:
    """Call inside the write's transaction, with the entry as it is stored, or None if there is none."""
    if if_match is None:
        return
    if entry is None:
        raise PreconditionFailed("If-Match was sent, but the entry does not exist")
    if {"*", etag(entry)}.isdisjoint(tag.strip() for tag in if_match.split(",")):
        raise PreconditionFailed("the entry does not have the ETag in If-Match; read it again, and send its new one")
