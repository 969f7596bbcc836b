"""The stored values that a condition reads."""

import json

from app.policy.compiler.compiled import Policy
from app.policy.conditions.reads import SUBJECT_ID, VariableRead
from app.policy.engine import cascade
from app.policy.engine.facts import Chain, SubjectFacts
from app.policy.names import id_of


def _exactly(values: dict[str, object], key: str) -> str:
    """As JSON, because Python takes True for 1, and a condition does not."""
    return "" if key and key not in values else json.dumps(values[key] if key else values, sort_keys=True)


def of_subject(read: VariableRead, subject: SubjectFacts | None) -> str:
    """The stored value, less the id, which no change alters. Empty where the read is of something else."""
    if subject is None or read.variable != "subject" or read == SUBJECT_ID:
        return ""
    return _exactly(dict(subject.attributes), read.key)


def of_place(read: VariableRead, policy: Policy, chain: Chain | None) -> str:
    """The stored value. Empty where the read is of something else."""
    if chain and read.variable == "resource":
        return _exactly(cascade.attributes_of(policy, chain) | {"id": id_of(chain[0].name)}, read.key)
    if chain and read.variable == "path":
        return _exactly({resource.scope: id_of(resource.name) for resource in reversed(chain)}, read.key)
    return ""
