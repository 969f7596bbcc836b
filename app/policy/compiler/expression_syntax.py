"""A relation's expression, from text. Which names are roles, and what an edge is, is settled later."""

from functools import cache, lru_cache
from itertools import accumulate
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken

from app.policy import limits
from app.policy.compiler.expressions import FromEdge, Granted, Named, Operation, RelationExpression

_GRAMMAR = r"""
    ?expression: term | term ("or" term)+ -> any_of | term ("and" term)+ -> all_of | term "but" "not" term -> but_not
    ?term: "granted" -> granted | name -> named | name "from" name -> from_edge | "(" expression ")"
    name: WORD | QUOTED
    WORD: /[^\s()`]+/
    QUOTED: /`[^`]+`/
    %ignore /\s+/
"""


class _ExpressionBuilder(Transformer[Token, RelationExpression]):
    def name(self, parts: list[Token]) -> str:
        return parts[0].strip("`")

    def granted(self, _: list[Any]) -> Granted:
        return Granted()

    def named(self, parts: list[str]) -> Named:
        return Named(parts[0])

    def from_edge(self, parts: list[str]) -> FromEdge:
        return FromEdge(parts[0], parts[1])

    def any_of(self, parts: list[RelationExpression]) -> Operation:
        return Operation("or", tuple(parts))

    def all_of(self, parts: list[RelationExpression]) -> Operation:
        return Operation("and", tuple(parts))

    def but_not(self, parts: list[RelationExpression]) -> Operation:
        return Operation("but not", tuple(parts))


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="expression", parser="lalr", lexer="basic", transformer=_ExpressionBuilder())


def _problem(error: UnexpectedToken) -> str:
    token = error.token
    if token.type == "$END":
        return "it ends too soon: a name or a closing bracket is missing"
    where = f"{str(token)!r} at character {(token.start_pos or 0) + 1}"
    if token.type in ("OR", "AND", "BUT") and "WORD" not in error.expected and "NOT" not in error.expected:
        return f"{where} needs brackets: write (a or b) and c, or (a but not b) but not c"
    return f"{where} is out of place; write names, `granted` and `NAME from EDGE`, joined by `or`, `and` or `but not`"


@lru_cache(maxsize=4096)
def parse_expression(text: str) -> RelationExpression:
    """Raises ValueError, saying why. A name that is also a keyword stands in backticks."""
    if max(accumulate((mark == "(") - (mark == ")") for mark in text), default=0) > limits.NESTING:
        raise ValueError(f"brackets nest at most {limits.NESTING} deep")
    try:
        expression: Any = _parser().parse(text)
    except UnexpectedToken as error:
        raise ValueError(_problem(error)) from None
    except UnexpectedCharacters:
        raise ValueError("a backtick is not closed") from None
    return expression  # type: ignore[no-any-return]
