"""An entry of `conditions`: CEL over typed parameters, on which a grant of a relation may depend."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from app.policy import budget, limits
from app.policy.conditions.condition import CelProgram, checked, environment_of
from app.policy.conditions.parameters import parameter_type

_READING = 500  # for each character that a list or a map takes to write


class GrantCondition:
    def __init__(self, text: str, parameters: tuple[tuple[str, str], ...]) -> None:
        """Raises ValueError, saying why, for text that is not a condition over these names and types."""
        self.text = text
        self.parameters = dict(parameters)
        self._types = {name: parameter_type(name, written) for name, written in parameters}
        environment = environment_of({name: kind.declared for name, kind in self._types.items()})
        self._program = CelProgram(*checked(environment, text, self.parameters), self.parameters)
        self._program.require_affordable()

    def fault_in(self, values: Mapping[str, Any]) -> str | None:
        """What is wrong with a grant's `with`."""
        if unknown := sorted(values.keys() - self.parameters.keys()):
            return f"the condition has no parameter {unknown[0]!r}; it has {', '.join(self.parameters) or 'none'}"
        read = self._read(values)
        return read if isinstance(read, str) else None

    def evaluate(self, values: Mapping[str, Any] | None, context: Mapping[str, Any] | None) -> bool | str:
        """True, false, or the reason why it is undecided. The grant's `values` beat the request's `context`."""
        budget.spend(limits.CHECK_COST * (1 + len(self.parameters)))
        given = {}
        for name in self.parameters:
            source = values if values and name in values else context
            if not source or name not in source:
                return f"the parameter {name} is missing"
            given[name] = source[name]
        read = self._read(given)
        return read if isinstance(read, str) else self._program.run(read)

    def _read(self, values: Mapping[str, Any]) -> dict[str, Any] | str:
        read = {}
        for name, value in values.items():
            if isinstance(value, list | dict):
                budget.spend(_READING * len(repr(value)))
            try:
                read[name] = self._types[name].read(value)
            except ValueError:
                return f"the parameter {name} is not of the type {self.parameters[name]}"
        return read


compile_grant_condition = lru_cache(maxsize=4096)(GrantCondition)
