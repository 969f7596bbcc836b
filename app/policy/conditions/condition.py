"""A rule's `when`, in CEL."""

import re
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any

import cel_expr_python.cel as cel
from google.protobuf.descriptor_pool import DescriptorPool

from app.policy import budget, limits
from app.policy.conditions import cost
from app.policy.conditions.decoding import decode_tree
from app.policy.conditions.reads import VariableRead, reads_of
from app.policy.faults import did_you_mean

_MAPPING = cel.Type.Map(cel.Type.STRING, cel.Type.DYN)
_VARIABLES = {
    "subject": _MAPPING,
    "resource": _MAPPING,
    "action": _MAPPING,
    "context": _MAPPING,
    "path": cel.Type.Map(cel.Type.STRING, cel.Type.STRING),
    "now": cel.Type.TIMESTAMP,
    "member": cel.Type.BOOL,
}
# Without a pool of its own, a condition could name any message type that some module of this process has imported.
_ENVIRONMENT = cel.NewEnv(descriptor_pool=DescriptorPool(), variables=_VARIABLES)
_TOO_COSTLY = "it is too costly to evaluate"


def _plain(message: object) -> str:
    """The runtime's first line, less its status codes."""
    return re.sub(
        r"^(\w+: )?(ERROR: <input>:\d+:\d+: )?| \[[A-Z_]+\]$| \(in container ''\)", "", f"{message}".split("\n")[0]
    )


class Condition:
    def __init__(self, text: str) -> None:
        """Raises ValueError, saying why, for text that is not a condition."""
        self.text = text
        try:
            self._expression = _ENVIRONMENT.compile(text)
        except RuntimeError as error:
            unknown = re.search(r"undeclared reference to '(\w+)", str(error))
            raise ValueError(_plain(error) + (did_you_mean(unknown[1], _VARIABLES) if unknown else "")) from None
        if self._expression.return_type().name() not in ("BOOL", "DYN"):
            raise ValueError("it must be true or false")
        self.tree = decode_tree(self._expression.serialize())
        self._may_be_costly = cost.may_be_costly(self.tree)
        if self._may_be_costly and cost.estimate(self.tree, {}) > limits.CONDITION_COST:
            raise ValueError(f"{_TOO_COSTLY}; use fewer nested loops, or a smaller pattern")

    @cached_property
    def reads(self) -> frozenset[VariableRead]:
        return reads_of(self.tree, _VARIABLES)

    def evaluate(self, variables: Mapping[str, Any]) -> bool | str:
        """True, false, or the reason why it is neither. That reason is truthy, so compare with `is`."""
        if self._may_be_costly:
            estimate = cost.estimate(self.tree, variables)
            budget.spend(min(estimate, limits.CONDITION_COST))
            if estimate > limits.CONDITION_COST:
                return f"{_TOO_COSTLY} on values this large"
        try:
            result = self._expression.eval(data=variables)
        except RuntimeError as error:
            return _plain(error)
        if result.type() == cel.Type.BOOL:
            return result.value() is True
        return _plain(result.value()) if result.type() == cel.Type.ERROR else "the result is neither true nor false"


compile_condition = lru_cache(maxsize=4096)(Condition)
