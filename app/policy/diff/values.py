"""Which values a condition reads. It is judged from the text, and may name too many, never too few."""

import json
import re
from functools import lru_cache
from typing import NamedTuple

from app.policy.compiler.compiled import Policy
from app.policy.engine import cascade
from app.policy.engine.facts import Chain, SubjectFacts
from app.policy.names import id_of

# A name that a bracket follows, perhaps after a comment, is a method, which may read the whole variable.
_READ = re.compile(r"(?<![A-Za-z_])(subject|resource|action|context|path|now|member)\b(?:\.(\w+)\b(?!\s*(?:\(|//)))?")


class Read(NamedTuple):
    variable: str
    key: str
    """Empty for the whole variable."""

    @property
    def is_fixed(self) -> bool:
        """For a registered resource, neither a request nor the clock can change it."""
        return self.variable in ("member", "path") or self in (SUBJECT_ID, ("resource", "id"), ("action", "name"))

    @property
    def names_the_place(self) -> bool:
        return self.variable == "path" or self == ("resource", "id")


SUBJECT_ID = Read("subject", "id")
WHOLE_SUBJECT = Read("subject", "")


@lru_cache(maxsize=4096)
def reads_of(condition: str) -> frozenset[Read]:
    return frozenset(Read(*found) for found in _READ.findall(condition))


def _exactly(values: dict[str, object], key: str) -> str:
    """As JSON, because Python takes True for 1, and a condition does not."""
    return "" if key and key not in values else json.dumps(values[key] if key else values, sort_keys=True)


def of_subject(read: Read, subject: SubjectFacts | None) -> str:
    """The stored value, less the id, which no change alters. Empty where the read is of something else."""
    if subject is None or read.variable != "subject" or read == SUBJECT_ID:
        return ""
    return _exactly(dict(subject.attributes), read.key)


def of_place(read: Read, policy: Policy, chain: Chain | None) -> str:
    """The stored value. Empty where the read is of something else."""
    if chain and read.variable == "resource":
        return _exactly(cascade.attributes_of(policy, chain) | {"id": id_of(chain[0].name)}, read.key)
    if chain and read.variable == "path":
        return _exactly({resource.scope: id_of(resource.name) for resource in reversed(chain)}, read.key)
    return ""
