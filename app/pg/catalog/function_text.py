"""The statements of a function that is written in SQL or PL/pgSQL, and whether each is sure to run.

Results are remembered by the text, so they can't go stale.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from app.pg.catalog.sql_text import QUERIES, Uses, read_sql_text
from app.pg.catalog.sql_tokens import SqlToken, Tokens, Unreadable, find, key_at, split, tokenize
from app.pg.catalog.trigger_variables import TriggerVariables, settle

MAX_CHARACTERS = 50_000
_MAX_BLOCKS = 50

_STRINGS_AND_COMMENTS = re.compile(r"'[^']*'|--[^\n]*|/\*.*?(?:\*/|$)", re.DOTALL)
_SQL_WORDS = re.compile(
    r"\b(select|insert|update|delete|merge|truncate|perform|execute|call|lock|refresh|create|alter|drop|grant|revoke"
    r"|nextval|setval)\b",
    re.IGNORECASE,
)
_NEED_NOTHING = frozenset({"", "null", "get", "fetch", "move", "close", "notify"})
_REFUSALS = frozenset({"others", "insufficient_privilege", "42501", "syntax_error_or_access_rule_violation", "42000"})
_BLOCK_ENDS = frozenset({"end", "else", "elsif", "elseif", "when", "exception"})
_IF_BRANCHES = ("if", "elsif", "elseif", "else")
_CASE_BRANCHES = ("when", "else")


@dataclass(slots=True)
class FunctionBody:
    statements: list[tuple[Uses, bool]] = field(default_factory=list)  # each with whether every call runs it
    caught: list[Uses] = field(default_factory=list)  # the statements whose refusal a handler swallows
    complete: bool = True  # nothing in it was left unread
    always_raises: bool = False
    assigned: set[str] | None = field(default_factory=set)  # the fields of NEW that it may set. None: any

    def all_uses(self) -> list[Uses]:
        """Of every statement that may run, caught or not."""
        return [*(uses for uses, _ in self.statements), *self.caught]


@lru_cache(maxsize=1024)
def read_body(language: str, source: str, event: str | None = None, variables: TriggerVariables = ()) -> FunctionBody:
    """With a trigger's event and its other variables, the branches that they rule out are left out."""
    if language not in ("sql", "plpgsql") or len(source) > MAX_CHARACTERS:
        return FunctionBody(complete=False, assigned=None)
    reader = _BodyReader(dict(variables, tg_op=event) if event else {})
    try:
        tokens = tokenize(source)
        if language == "plpgsql":
            reader.read_program(tokens)
        else:
            for statement in split(tokens, ";"):
                reader.read_statement(statement, sure=True)
    except Unreadable:
        return FunctionBody(complete=False, assigned=None)
    if not reader.body.complete:
        reader.body.assigned = None
    return reader.body


@lru_cache(maxsize=512)
def may_run_sql(language: str, source: str) -> bool:
    """A rough test, for a body that could not be read."""
    if language == "plpgsql":
        return bool(_SQL_WORDS.search(_STRINGS_AND_COMMENTS.sub(" ", source)))
    return language not in ("internal", "c")


class _BodyReader:
    """`sure` is True where every call gets, False where some may, and None where none does."""

    def __init__(self, known: dict[str, str]) -> None:
        self.body = FunctionBody()
        self._known = known
        self._tokens: Tokens = ()
        self._position = 0
        self._depth = 0
        self._exits = 0  # how many statements so far may leave the function, a block or a loop
        self._raises = self._raising_handlers = 0
        self._type_schemas: list[str] = []

    def read_program(self, tokens: Tokens) -> None:
        self._tokens = tokens
        while self._key == "#":
            self._position += 3
        self._sequence(True)
        if self._position < len(tokens):
            raise Unreadable
        if self._type_schemas:
            self.body.statements.append((Uses(schemas=self._type_schemas), True))

    def read_statement(self, tokens: Tokens, *, sure: bool | None) -> None:
        if key_at(tokens, 0) in (*QUERIES, "("):
            self._read(tokens, sure)
        elif key_at(tokens, 0) == "call":
            self._read(tokens[1:], sure)
        elif key_at(tokens, 0) not in _NEED_NOTHING and sure is not None:
            self.body.complete = False

    @property
    def _key(self) -> str:
        return key_at(self._tokens, self._position)

    def _until(self, *keys: str) -> Tokens:
        """What lies before the next of these, which is then passed."""
        start, end = self._position, find(self._tokens, *keys, start=self._position)
        if end == len(self._tokens):
            raise Unreadable
        self._position = end + 1
        return self._tokens[start:end]

    def _read(self, tokens: Tokens, sure: bool | None) -> None:
        if sure is None:
            return
        try:
            if key_at(tokens, 0) == "execute":
                raise Unreadable
            uses = read_sql_text(tokens)
        except Unreadable:
            self.body.complete = False
        else:
            if uses != Uses():
                self.body.statements.append((uses, sure))

    def _sequence(self, sure: bool | None) -> bool | None:
        """Statements up to the end of their block. Returns how sure it is that the end is reached."""
        self._depth += 1
        if self._depth > _MAX_BLOCKS:
            raise Unreadable
        while self._position < len(self._tokens) and self._key not in _BLOCK_ENDS:
            sure = self._statement(sure)
        self._depth -= 1
        return sure

    def _statement(self, sure: bool | None) -> bool | None:
        key, exits = self._key, self._exits
        if key == "<<":
            self._until(">>")
            return sure
        if key in ("declare", "begin"):
            sure = self._block(sure)
        elif key == "if":
            sure = self._branches(_IF_BRANCHES, sure)
        elif key == "case":
            sure = self._case(sure)
        elif key in ("loop", "while", "for", "foreach"):
            head = self._until("loop")
            if key != "while":
                self._guard_known(head[1 : find(head, "in")])
                self._note_targets(head[1 : find(head, "in")])
                head = head[find(head, "in") :]
            self._read(head[1 + (key_at(head, 1) == "reverse") :], sure)
            self._sequence(sure and False)
        else:
            return self._simple(self._until(";"), sure)
        if self._key != "end":
            raise Unreadable
        self._position += 2 if key == "case" else 1
        self._position = find(self._tokens, ";", start=self._position) + 1
        return sure and exits == self._exits

    def _block(self, sure: bool | None) -> bool | None:
        for declaration in split(self._until("begin"), ";"):
            self._declare([token for token in declaration if token.key not in ("declare", "constant")], sure)
        first, raised, raising = len(self.body.statements), self.body.always_raises, self._raising_handlers
        after = self._sequence(sure)
        if self._key != "exception":
            return sure if after is None else after
        self.body.always_raises = raised
        guarded = [uses for uses, _ in self.body.statements[first:]]
        del self.body.statements[first:]
        self._position += 1
        # A handler further in may have turned the refusal into another error.
        untouched = raising == self._raising_handlers
        if self._handlers(sure and False, must_return=after is None and self._depth == 1) and untouched:
            self.body.caught += guarded
        else:
            self.body.statements += [(uses, False) for uses in guarded]
        return sure

    def _declare(self, tokens: Tokens, sure: bool | None) -> None:
        if len(tokens) < 2:
            return
        self._guard_known(tokens if key_at(tokens, 1) == "alias" else tokens[:1])
        if key_at(tokens, 1) == "alias":
            self.body.assigned = None
        elif find(tokens, "cursor") < len(tokens):
            self._read(tokens[find(tokens, "for", "is") + 1 :], sure and False)
        else:
            # Every type is looked up when the function is compiled, wherever it is declared.
            of_column = key_at(tokens, 2) == "%" and key_at(tokens, 3) == "type"
            self._type_schemas += tokens[1].path[: -1 - of_column][-1:]
            self._read(tokens[find(tokens, ":=", "=", "default") + 1 :], sure)

    def _case(self, sure: bool | None) -> bool | None:
        self._position += 1
        subject = self._until("when")
        self._read(subject, sure)
        self._position -= 1
        return self._branches(_CASE_BRANCHES, sure, subject)

    def _branches(self, keys: tuple[str, ...], sure: bool | None, subject: Tokens = ()) -> bool | None:
        """Those of an IF or a CASE. With a `subject`, each condition lists values to compare it with."""
        untaken, ends = sure, []
        while (key := self._key) in keys:
            self._position += 1
            holds: bool | None = True
            if key != "else":
                condition = self._until("then")
                self._read(condition, untaken)
                among = [*subject, SqlToken("name", "in"), SqlToken("brackets", "(", inside=condition)]
                holds = settle(among if subject else condition, self._known)
            ends.append(self._sequence(None if holds is False else untaken and bool(holds)))
            untaken = None if holds else untaken and holds is False
        if untaken and keys == _CASE_BRANCHES:
            self.body.always_raises = True  # A CASE that finds no branch is an error.
        return None if all(end is None for end in (untaken, *ends)) else sure

    def _handlers(self, sure: bool | None, *, must_return: bool) -> bool:
        """Whether the first that takes a missing privilege lets the function go on."""
        outcomes = []
        while self._key == "when":
            self._position += 1
            conditions, raises = self._until("then"), self._raises
            returns = self._sequence(sure) is None
            if any(_REFUSALS.intersection(token.path) for token in conditions):
                self._raising_handlers += raises != self._raises
                outcomes.append(raises == self._raises and (returns or not must_return))
        return any(outcomes[:1])

    def _simple(self, tokens: Tokens, sure: bool | None) -> bool | None:
        key = key_at(tokens, 0)
        if key_at(tokens, 1) in (":=", "=", "["):
            self._guard_known(tokens[:1])
            self._note_targets(tokens[:1])
            self._read(tokens[find(tokens, ":=", "=") + 1 :], sure)
        elif key == "return" and key_at(tokens, 1) in ("next", "query"):
            self._read(tokens[2:], sure)
        elif key in ("return", "exit", "continue"):
            self._read(tokens[1:] if key == "return" else tokens[find(tokens, "when") + 1 :], sure)
            self._exits += sure is not None
            if key != "return":
                return sure and False
            if [token.key for token in tokens[1:]] not in ([], ["new"], ["old"], ["null"]):
                self.body.assigned = None
            return None
        elif key in ("raise", "assert"):
            if key == "assert" or key_at(tokens, 1) not in ("debug", "log", "info", "notice", "warning"):
                self._raises += sure is not None
                self.body.always_raises |= bool(sure) and key == "raise"
            self._read(tokens[1:], sure)
        elif key == "open":
            self._read(tokens[find(tokens, "for") + 1 :] or tokens[2:], sure)
        else:
            if key in ("get", "call"):
                self._note_targets([each for token in tokens for each in token.inside or [token]])
            self.read_statement(self._without_into(tokens), sure=sure)
        return sure

    def _without_into(self, tokens: Tokens) -> Tokens:
        for start, token in enumerate(tokens):
            if token.key == "into" and key_at(tokens, start - 1) not in ("insert", "merge"):
                end = start + 2 + (key_at(tokens, start + 1) == "strict")
                while key_at(tokens, end) == ",":
                    end += 2
                self._guard_known(tokens[start:end])
                self._note_targets(tokens[start:end])
                return [*tokens[:start], *tokens[end:]]
        return tokens

    def _guard_known(self, targets: Tokens) -> None:
        """A trigger's variable that is assigned to, or declared anew, no longer settles a branch."""
        if any(token.kind == "name" and token.path[-1] in self._known for token in targets):
            raise Unreadable

    def _note_targets(self, tokens: Tokens) -> None:
        for path in (token.path for token in tokens if token.kind == "name"):
            if path[0] == "old" or path == ("new",):
                self.body.assigned = None
            elif path[0] == "new" and self.body.assigned is not None:
                self.body.assigned.add(path[1])
