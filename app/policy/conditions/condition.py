"""A rule's `when`, in CEL."""

import re
from collections.abc import Collection, Mapping
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import cel_expr_python.cel as cel
from cel_expr_python.ext import ext_bindings, ext_lists, ext_math, ext_strings
from google.protobuf.descriptor_pool import DescriptorPool

from app.policy import budget, limits
from app.policy.conditions import addresses, cost, ids
from app.policy.conditions.decoding import decode_tree, encode_tree
from app.policy.conditions.reads import VariableRead, reads_of
from app.policy.conditions.rewriting import compare_ids_as_numbers
from app.policy.conditions.tree import Node
from app.policy.faults import did_you_mean

_MAPPING = cel.Type.Map(cel.Type.STRING, cel.Type.DYN)
_VARIABLES = {
    "subject": _MAPPING,
    "resource": _MAPPING,
    "action": _MAPPING,
    "context": _MAPPING,
    "path": _MAPPING,
    "now": cel.Type.TIMESTAMP,
    "member": cel.Type.BOOL,
}
_COPIES = [prefix + holder for prefix in (ids.MARKED, ids.NUMBERED) for holder in ids.HOLDERS]
_EXTENSIONS = [
    ext_strings.ExtStrings(),
    ext_lists.ExtLists(),
    ext_math.ExtMath(),
    ext_bindings.ExtBindings(),
    addresses.EXTENSION,
    ids.EXTENSION,
]
# Without a pool of its own, a condition could name any message type that some module of this process has imported.
_POOL = DescriptorPool()


def environment_of(variables: dict[str, cel.Type]) -> cel.Env:
    return cel.NewEnv(descriptor_pool=_POOL, variables=variables, extensions=_EXTENSIONS)


_ENVIRONMENT = environment_of(_VARIABLES | dict.fromkeys(_COPIES, _MAPPING))
_TOO_COSTLY = "it is too costly to evaluate"
_CONVERTING = 20  # a list or a map for the runtime, for each character that it takes to write
_PART, _COMPILING = 20_000, 200  # a part of a condition on its own, and each character of its tree


class Failure(Enum):
    ERROR = auto()
    TOO_COSTLY = auto()


def _plain(message: object) -> str:
    """The runtime's first line, less its status codes."""
    return re.sub(
        r"^(\w+: )?(ERROR: <input>:\d+:\d+: )?| \[[A-Z_]+\]$| \(in container ''\)", "", f"{message}".split("\n")[0]
    )


def checked(environment: cel.Env, text: str, variables: Collection[str]) -> tuple[Node, cel.Expression]:
    """Raises ValueError, saying why, for text that is not a condition."""
    try:
        expression = environment.compile(text)
    except RuntimeError as error:
        unknown = re.search(r"undeclared reference to '(\w+)", str(error))
        raise ValueError(_plain(error) + (did_you_mean(unknown[1], variables) if unknown else "")) from None
    if expression.return_type().name() not in ("BOOL", "DYN"):
        raise ValueError("it must be true or false")
    return decode_tree(expression.serialize()), expression


class CelProgram:
    """A tree, ready to run within the bounds on cost."""

    def __init__(self, tree: Node, expression: cel.Expression, variables: Collection[str] = _VARIABLES) -> None:
        self.tree = tree
        self.may_be_costly = cost.may_be_costly(tree)
        self.copies = {read.variable for read in reads_of(tree, _COPIES)}
        self._expression = expression
        reads = reads_of(tree, [*variables, *_COPIES])
        self._open_reads = [
            (*read, count) for read, count in reads.items() if not read.is_fixed and read.variable != "now"
        ]

    def require_affordable(self) -> None:
        if self.may_be_costly and cost.estimate(self.tree, {}) > limits.CONDITION_COST:
            raise ValueError(f"{_TOO_COSTLY}; use fewer nested loops, or a smaller pattern")

    def is_affordable(self, variables: Mapping[str, Any]) -> bool:
        """Charges the request for one run."""
        if self.may_be_costly:
            estimate = cost.estimate(self.tree, variables)
            budget.spend(min(estimate, limits.CONDITION_COST))
            return estimate <= limits.CONDITION_COST
        for variable, key, count in self._open_reads:
            value = variables.get(variable)
            if isinstance(value := value.get(key) if key and isinstance(value, dict) else value, (list, dict)):
                budget.spend(min(count * _CONVERTING * len(repr(value)), limits.CONDITION_COST))
        return True

    def value(self, variables: Mapping[str, Any]) -> Any:
        if not self.is_affordable(variables):
            return Failure.TOO_COSTLY
        try:
            result = self._expression.eval(data=variables)
        except RuntimeError:
            return Failure.ERROR
        return Failure.ERROR if result.type() == cel.Type.ERROR else result.plain_value()

    def run(self, variables: Mapping[str, Any]) -> bool | str:
        if not self.is_affordable(variables):
            return f"{_TOO_COSTLY} on values this large"
        try:
            result = self._expression.eval(data=variables)
        except RuntimeError as error:
            return _plain(error)
        if result.type() == cel.Type.BOOL:
            return result.value() is True
        return _plain(result.value()) if result.type() == cel.Type.ERROR else "the result is neither true nor false"


class _Expression:
    """A tree, run as it is written or, where an id spells a number, rewritten."""

    def __init__(self, tree: Node, expression: cel.Expression) -> None:
        self.tree = tree
        self._as_written = CelProgram(tree, expression)
        self.reads: frozenset[VariableRead] = frozenset(reads_of(tree, _VARIABLES))
        read_for_ids = {variable for variable, key in self.reads if variable == "path" or key in ("", "id")}
        self._holders = [holder for holder in ids.HOLDERS if holder in read_for_ids]
        self._rewritten: dict[bool, CelProgram] = {}

    def value(self, variables: Mapping[str, Any]) -> Any:
        if any(ids.numbers_in(holder, variables.get(holder, {})) for holder in self._holders):
            program, extended = self._with_numbers(variables)
            return program.value(extended)
        return self._as_written.value(variables)

    def _with_numbers(self, variables: Mapping[str, Any]) -> tuple[CelProgram, dict[str, Any]]:
        numbers = {holder: ids.numbers_in(holder, variables.get(holder, {})) for holder in self._holders}
        small = all(abs(number) < ids.EXACT for by_key in numbers.values() for number in by_key.values())
        if small not in self._rewritten:
            tree = compare_ids_as_numbers(self.tree, small_ids=small)
            self._rewritten[small] = CelProgram(tree, _ENVIRONMENT.deserialize(encode_tree(tree)))
        program, extended = self._rewritten[small], dict(variables)
        for copy in program.copies:
            kind, holder = copy[0], copy[1:]
            changed = (
                numbers[holder] if kind == ids.NUMBERED else {k: f"{ids.MARK}{n}" for k, n in numbers[holder].items()}
            )
            extended[copy] = {**variables.get(holder, {}), **changed}
        return program, extended


class Condition(_Expression):
    def __init__(self, text: str) -> None:
        """Raises ValueError, saying why, for text that is not a condition."""
        self.text = text
        super().__init__(*checked(_ENVIRONMENT, text, _VARIABLES))
        self._as_written.require_affordable()

    def evaluate(self, variables: Mapping[str, Any]) -> bool | str:
        """True, false, or the reason why it is neither. That reason is truthy, so compare with `is`."""
        for holder in self._holders:
            if ids.numbers_in(holder, variables.get(holder, {})):
                program, extended = self._with_numbers(variables)
                result = program.run(extended)
                return result.replace(ids.MARK, "") if isinstance(result, str) else result
        return self._as_written.run(variables)


compile_condition = lru_cache(maxsize=4096)(Condition)


def evaluate_node(node: Node, variables: Mapping[str, Any]) -> Any:
    """The value of a part of a condition that reads no loop's variable, or a `Failure`.

    An id that spells a number has `ids.MARK` before it. A time is cut to microseconds.
    """
    written = repr(node)
    budget.spend(_PART + _COMPILING * len(written))
    return _compile_node(node, written).value(variables)


@lru_cache(maxsize=4096)
def _compile_node(node: Node, _written: str) -> _Expression:
    """The text is part of the key, as Python takes `0.0` and `-0.0` for equal."""
    return _Expression(node, _ENVIRONMENT.deserialize(encode_tree(node)))
