"""Names that look alike and mean the opposite. To suggest one for the other would turn a policy around."""

import re

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_NEGATIONS = frozenset(
    {"no", "not", "non", "never", "cannot", "cant", "without", "except", "unless", "deny", "denied", "denies"}
    | {"forbid", "forbids", "forbidden", "exclude", "excludes", "excluded", "exempt", "revoke", "revoked"}
)
_PREFIXES = ("un", "dis", "in", "de", "non", "not", "no", "anti", "ex")
_PAIRS = (
    ("read", "write"),
    ("enable", "disable"),
    ("include", "exclude"),
    ("internal", "external"),
    ("import", "export"),
    ("allow", "block"),
    ("white", "black"),
    ("public", "private"),
    ("add", "remove"),
    ("create", "delete"),
    ("promote", "demote"),
    ("min", "max"),
    ("any", "each"),
    ("any", "all"),
)


def _words(name: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(name)}


def _negates(word: str, others: set[str]) -> bool:
    # Words that begin alike are one word misspelt, as `unles` and `deelete` are.
    if word in _NEGATIONS and not any(other[0] == word[0] for other in others - {"can"}):
        return True
    stems = {word.removeprefix(prefix)[:4] for prefix in _PREFIXES if word.startswith(prefix)}
    return any(
        (other[:4] in stems and other[:3] != word[:3])
        or any(word.startswith(a) and other.startswith(b) for a, b in _PAIRS)
        for other in others
    )


def are_opposites(name: str, other: str) -> bool:
    """As `disallow` and `allow` are, `cannot_grant` and `can_grant`, or `read_posts` and `write_posts`."""
    own, others = _words(name[:128]), _words(other[:128])
    own, others = own - others, others - own
    return any(_negates(word, others) for word in own) or any(_negates(word, own) for word in others)
