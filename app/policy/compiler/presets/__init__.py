"""The shipped models. Each is a document like any other: the engine has no code for any of them."""

from functools import cache
from importlib.resources import files

from app.policy.compiler.compiler import compile_policy
from app.policy.document.loader import load_one
from app.policy.document.models import Document, PolicyEntries


@cache
def names() -> list[str]:
    return sorted(file.name.removesuffix(".yaml") for file in files(__name__).iterdir() if file.name.endswith(".yaml"))


@cache
def document(name: str) -> Document:
    source = load_one(files(__name__).joinpath(f"{name}.yaml").read_bytes(), f"{name}.yaml")
    if source.faults:
        raise source.refusal()
    return source.document


@cache
def policy_entries(name: str) -> PolicyEntries:
    """With permissions written in full, so that the scopes that a document adds can't change what a preset means."""
    return compile_policy(document(name).policy_entries()).entries
