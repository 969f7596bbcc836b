"""OpenFGA's modelling language: a whole model, or the modules of one."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from app.importers.openfga.model import (
    BUT_NOT,
    AuthorizationModel,
    Computed,
    ConditionDefinition,
    Direct,
    Position,
    RelationDefinition,
    Restriction,
    Rewrite,
    SetOperation,
)
from app.importers.openfga.validation import require_schema
from app.policy import limits

# The lexer tries only what may come next, so `type` and `model` can be names too, as they are in OpenFGA.
_GRAMMAR = r"""
start: _NL? (model | module) type* condition*
model: _MODEL _NL _SCHEMA VERSION _NL
module: _MODULE NAME _NL
type: [EXTEND] _TYPE NAME _NL (_RELATIONS _NL define+)?
define: _DEFINE NAME ":" expression _NL
?expression: operand (OPERATOR operand)*
?operand: direct | computed | "(" expression ")"
direct: "[" _NL? restriction _NL? ("," _NL? restriction _NL?)* "]"
restriction: NAME [WILDCARD] ["#" NAME] [_WITH NAME]
computed: NAME [_FROM NAME]
condition: _CONDITION NAME "(" _NL? parameter _NL? ("," _NL? parameter _NL?)* ")" BODY _NL
parameter: NAME ":" PARAMETER_TYPE

_MODEL: /model\b/
_MODULE: /module\b/
_SCHEMA: /schema\b/
EXTEND: /extend\b/
_TYPE: /type\b/
_RELATIONS: /relations\b/
_DEFINE: /define\b/
_CONDITION: /condition\b/
_WITH: /with\b/
_FROM: /from\b/
OPERATOR: /(or|and|but[ \t]+not)\b/
WILDCARD: ":*"
VERSION: /\d+\.\d+/
NAME: /[A-Za-z_][A-Za-z0-9_-]*([.\/][A-Za-z0-9_-]+)*/
PARAMETER_TYPE: /\w+(<\w+>)?/
BODY: /\{("(\\.|[^"\\\n])*+"|'(\\.|[^'\\\n])*+'|\/\/[^\n]*|[^}])*+\}/
_NL: /\n\s*/
%ignore /[ \t\f]+/
"""
_EXPECTED = {
    "_NL": "the end of the line",
    "$END": "the end of the file",
    "NAME": "a name",
    "OPERATOR": "`or`, `and`, `but not`",
    "VERSION": "a version",
    "PARAMETER_TYPE": "a type",
    "BODY": "an expression in { }",
}
_KEYWORDS = frozenset({"and", "or", "from", "with", "define", "relations", "condition", "in", "true", "false", "null"})
_COMMENT = re.compile(r"(?:^|[ \t])#.*", re.MULTILINE)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr")


def _wording(terminal: str) -> str:
    if terminal in _EXPECTED:
        return _EXPECTED[terminal]
    return "`" + _parser().get_terminal(terminal).pattern.value.removesuffix(r"\b") + "`"


class ModelText:
    """One file's text, which begins at `start`: a store file holds a model among other things."""

    def __init__(self, text: str, start: Position) -> None:
        self._start = start
        text = _COMMENT.sub("", text.replace("\xa0", " ")) + "\n"
        parsing: Any = _parser().parse_interactive(text)
        try:
            tree = parsing.resume_parse()
        except (UnexpectedCharacters, UnexpectedToken) as error:
            ended = isinstance(error, UnexpectedToken) and error.token.type == "$END"
            rest = "" if ended else text[error.pos_in_stream :].partition("\n")[0]
            found = repr(rest[:40]) if rest else _EXPECTED["$END" if ended else "_NL"]
            expected = ", ".join(sorted(map(_wording, parsing.accepts())))
            raise self._at(error).refusal(f"found {found}, but expected one of: {expected}") from None
        self.header: Any = tree.children[0]
        self._definitions: list[Any] = tree.children[1:]

    def _at(self, token: Any) -> Position:
        return Position(self._start.file, (self._start.line or 1) + max(token.line or 1, 1) - 1)

    def _name(self, token: Token) -> str:
        if token in _KEYWORDS:
            raise self._at(token).refusal(f"{str(token)!r} is a keyword, and cannot be a name")
        return str(token)

    def check_header(self, *, modular: bool) -> None:
        (value,) = self.header.children
        if self.header.data == "module" and not modular:
            raise self._at(value).refusal("this is one module of a model; import the fga.mod that lists it")
        if self.header.data == "model":
            if modular:
                raise self._at(value).refusal("a file that fga.mod lists must begin with `module NAME`")
            require_schema(str(value), self._at(value))

    def add_types(self, model: AuthorizationModel) -> None:
        for definition in self._definitions:
            if definition.data == "type" and not definition.children[0]:
                model.add_type(self._name(definition.children[1]), self._at(definition.children[1]))

    def add_the_rest(self, model: AuthorizationModel) -> None:
        for definition in self._definitions:
            if definition.data == "condition":
                self._add_condition(model, *definition.children)
                continue
            extends, name, *defines = definition.children
            if extends and self.header.data != "module":
                raise self._at(name).refusal("only a module can extend a type")
            if name not in model.types:
                raise self._at(name).refusal(f"no module defines the type {str(name)!r}, which this extends")
            for relation, expression in (define.children for define in defines):
                restrictions: list[Restriction] = []
                rewrite = self._rewrite(expression, restrictions, self._at(relation), 0, is_first=True)
                key = str(name), self._name(relation)
                model.add_relation(key, RelationDefinition(rewrite, restrictions, self._at(relation)))

    def _add_condition(self, model: AuthorizationModel, name: Token, *rest: Any) -> None:
        *declared, body = rest
        parameters = {str(each.children[0]): str(each.children[1]) for each in declared}
        if len(parameters) < len(declared):
            raise self._at(name).refusal(f"the condition {str(name)!r} has two parameters of one name")
        model.add_condition(self._name(name), ConditionDefinition(parameters, body[1:-1].strip(), self._at(name)))

    def _rewrite(
        self, node: Tree[Any], restrictions: list[Restriction], at: Position, depth: int, *, is_first: bool
    ) -> Rewrite:
        children: list[Any] = node.children
        if node.data == "computed":
            return Computed(str(children[0]), str(children[1] or ""))
        if node.data == "direct":
            if not is_first:
                raise at.refusal("the list of types in [ ] must come first in a definition, and only once")
            for kind, wildcard, relation, condition in (each.children for each in children):
                restrictions.append(Restriction(str(kind), str(relation or ""), bool(wildcard), str(condition or "")))
            return Direct()
        if depth > limits.NESTING:
            raise at.refusal(f"brackets nest at most {limits.NESTING} deep")
        operator, *others = (" ".join(token.split()) for token in children[1::2])
        if others and (operator == BUT_NOT or set(others) != {operator}):
            raise at.refusal("mixed operators need brackets, and so does a second `but not`")
        operands = (
            self._rewrite(operand, restrictions, at, depth + 1, is_first=is_first and not index)
            for index, operand in enumerate(children[::2])
        )
        return SetOperation(operator, tuple(operands))


def combine(files: Iterable[ModelText], *, modular: bool) -> AuthorizationModel:
    """Every type comes before any relation, as a module may extend a type of a later one."""
    model, texts = AuthorizationModel(), list(files)
    for text in texts:
        text.check_header(modular=modular)
        text.add_types(model)
    for text in texts:
        text.add_the_rest(model)
    return model
