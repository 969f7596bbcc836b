"""Collects what is wrong with an input, in words that say how to mend it."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from itertools import islice
from typing import Any

from rapidfuzz import fuzz, process

from app.errors import Fault, Path
from app.policy import budget, limits
from app.policy.names import PATTERN_MEANINGS
from app.policy.opposites import are_opposites

# Suggestions compare a name with every candidate, so a document full of faults gets only the first few.
_SUGGESTIONS = 50
_CANDIDATES = 5000
_COMPARED_CHARACTERS = 128
_CANDIDATE_COST = 400
_LEAST_LIKENESS = 60  # of 100

CUT_SHORT = Fault((), f"only the first {limits.FAULTS_LISTED:,} faults are listed")

_WORDING = {
    "missing": "is required",
    "string_type": "must be text",
    "string_unicode": "must be valid Unicode text",
    "list_type": "must be a list",
    "dict_type": "must be a mapping",
    "model_type": "must be a mapping",
    "model_attributes_type": "must be a mapping",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
}


def _appearance(name: str) -> str:
    return unicodedata.normalize("NFKC", name[:_COMPARED_CHARACTERS])


@lru_cache(maxsize=32)
def _by_fold(candidates: tuple[str, ...]) -> dict[str, str]:
    """In a fixed order, which settles a tie."""
    return dict(sorted(((_appearance(name).casefold(), name) for name in candidates), reverse=True))


def did_you_mean(name: str, candidates: Iterable[str], prefix: str = "") -> str:
    """The `prefix` is shown and not compared, as `user:` alone would make any two short names alike."""
    known = tuple(islice(candidates, _CANDIDATES))
    if not budget.afford(len(known) * _CANDIDATE_COST):
        return ""
    by_fold = _by_fold(known)
    close = process.extractOne(
        _appearance(name).casefold(), by_fold.keys(), scorer=fuzz.ratio, score_cutoff=_LEAST_LIKENESS
    )
    if not close:
        return ""
    meant = by_fold[close[0]]
    if close[0] != _appearance(name).casefold() and are_opposites(name, meant):
        return ""
    name, meant = prefix + name, prefix + meant
    if meant != name and len(name) <= _COMPARED_CHARACTERS and _appearance(meant) == _appearance(name):
        return f"; did you mean {meant!r}? They look alike, but this is {name!a} and that is {meant!a}"
    return f"; did you mean {meant!r}?"


def reword(error: Mapping[str, Any], keys: Collection[str] = ()) -> Fault:
    """Turn one of pydantic's errors into a fault. The input is left out, as it may be a password."""
    path: Path = tuple(error["loc"])
    if path[-1:] == ("[key]",) and error["type"] != "extra_forbidden":  # Pydantic's mark, unless it is the key itself.
        path = path[:-1]
    context = error.get("ctx", {})
    match error["type"]:
        case "extra_forbidden":
            message = f"unknown key{did_you_mean(str(path[-1]), keys)}"
        case "value_error":
            message = str(context["error"])
        case "string_pattern_mismatch" if context["pattern"] in PATTERN_MEANINGS:
            message = f"must be {PATTERN_MEANINGS[context['pattern']]}"
        case "too_short":
            message = "must not be empty"
        case "too_long" if context["field_type"] == "Value":
            message = f"has at most {context['max_length']:,} characters"
        case "too_long":
            message = f"holds at most {context['max_length']:,} items"
        case "json_invalid":
            path, message = (), f"the body is not valid JSON: {context['error']}"
        case other:
            message = _WORDING.get(other, error["msg"])
    return Fault(tuple(part[:80] if isinstance(part, str) else part for part in path), message)


class Faults:
    def __init__(self) -> None:
        self.found: list[Fault] = []

    def add(self, path: Path, message: str) -> None:
        if len(self.found) < limits.FAULTS_LISTED:
            self.found.append(Fault(path, message))
        elif len(self.found) == limits.FAULTS_LISTED:
            self.found.append(CUT_SHORT)

    def unknown(self, path: Path, what: str, name: str, candidates: Iterable[str], prefix: str = "") -> None:
        hint = did_you_mean(name, candidates, prefix) if len(self.found) < _SUGGESTIONS else ""
        self.add(path, f"unknown {what} {prefix + name!r}{hint}")
