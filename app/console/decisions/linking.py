"""Finds the names in an explanation's sentences, and makes each a link where the viewer may follow it.

An id may hold anything, so names come from the steps' own fields where they can. A bare word, which may as well be
English, is a name only after the words that introduce one.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from markupsafe import Markup

from app.console.visit import Visit
from app.pg.names import read_name, read_path
from app.policy.check import Check
from app.policy.compiler.compiled import AUDITOR
from app.policy.names import GROUP, POSTGRES_PREFIXES, SYSTEM, USER, is_custom, is_userset, scope_of
from app.services.access.explanations import ExplainedAnswer

_INTRODUCTION = re.compile(
    r"(?:(?P<scheme>scheme|`withholds` of)|(?P<rule>rule)|(?P<user_type>user type)|(?P<condition>the condition)"
    r"|(?P<scope>scope)|(?P<role>role|granted|inherits|gives|grant of|Grant|take|lacks|requires|one of|Add|holds)) $"
)
_LONGEST_INTRODUCTION = 20
_BETWEEN_ALIKE = (", ", " or ", " and ")
_ENDS_A_NAME = r"(?=\.?$|[,.:] |\)| (?:is|or|and|at|refuses|excludes|has|with) )"
_PAGES = {
    "user_type": ("user_types", "/roles/user-types/user-type"),
    "condition": ("conditions", "/scopes/conditions/condition"),
    "scope": ("scopes", "/scopes/scope"),
}

_PG_NAME = r'(?:"(?:[^"]|"")*+"|[a-z0-9_][a-z0-9_$-]*+)'
_ENGLISH = ("a", "is", "it", "its", "role", "the")
_PG_MENTION = re.compile(
    rf"\b(?i:table|view|sequence) (?P<relation>{_PG_NAME}\.{_PG_NAME})"
    rf"|\b(?i:schema) (?P<schema>{_PG_NAME})|\b(?i:database) (?P<database>{_PG_NAME})"
    rf"|\b(?:PostgreSQL role|owned by|through|a member of|ROLE|TO|GRANT|admin option on|to become|(?:runs|starts) as"
    rf"|view's owner|as its owner|a session of) (?P<role>{_PG_NAME})|^(?P<first>{_PG_NAME})(?= (?:has|lacks|owns|is) )"
    # Any other quoted name is passed over whole, as it may hold these words.
    r'|"(?:[^"]|"")*+"'
)


def _link(address: str, shown: str) -> Markup:
    return Markup('<a href="{}">{}</a>').format(address, shown)


def _any_of(texts: Iterable[str]) -> str:
    """Longest first, as one name may begin with another."""
    return "|".join(map(re.escape, sorted(texts, key=len, reverse=True)))


class PolicyLinker:
    def __init__(self, visit: Visit, check: Check, answer: ExplainedAnswer) -> None:
        self._visit, self._policy = visit, visit.caller.policy
        self._audits = visit.caller.acts_as(AUDITOR)
        steps = answer.explanation.steps
        places = {SYSTEM, check.resource, *answer.path, *(step.resource for step in steps)}
        subjects = {check.subject, *(step.subject for step in steps)}
        self._known = {name for name in places | subjects if name and (":" in name or name == SYSTEM)}
        self._entries = {
            kind: {name for step in steps if (name := getattr(step, kind))} for kind in ("role", "scheme", "rule")
        }
        whole = _any_of(self._known.union(*self._entries.values()))
        self._token = re.compile(
            rf"(?:{whole})(?![\w:/#@-]|\.\w)|`(?P<code>[^`]*)`|(?P<scoped>[\w-]+:\S+?){_ENDS_A_NAME}|\w(?:[\w./-]*\w)?"
        )

    def __call__(self, text: str) -> Markup:
        pieces: list[str] = []
        done, kind = 0, None
        for token in self._token.finditer(text):
            start, gap = token.start(), text[done : token.start()]
            if introduction := _INTRODUCTION.search(text, max(start - _LONGEST_INTRODUCTION, 0), start):
                expected = introduction.lastgroup
            elif kind == "subject" and gap == " " and text[:done].rpartition(" ")[0].endswith(("Give", "give")):
                expected = "role"
            else:
                expected = kind if gap in _BETWEEN_ALIKE else None
            if found := self._drawn(token, expected):
                kind, done = found[0], token.end()
                pieces += [gap, found[1]]
        return Markup().join([*pieces, text[done:]])

    def _drawn(self, token: re.Match[str], expected: str | None) -> tuple[str, Markup] | None:
        word, policy, mark, url = token[0], self._policy, self._visit.mentions.mark, self._visit.url
        if token["code"] is not None:
            return "code", Markup("<code>{}</code>").format(token["code"])
        is_custom_role = expected == "role" and is_custom(word) and word in self._entries["role"]
        if expected and expected in self._entries and (is_custom_role or word in getattr(policy, f"{expected}s")):
            return expected, mark(expected, word)
        if expected and expected in _PAGES and self._audits and word in policy.entries[_PAGES[expected][0]]:
            return expected, _link(url(_PAGES[expected][1], name=word), word)
        is_scoped = token["scoped"] and (
            scope_of(word) in policy.scopes or word.startswith((USER, GROUP, *POSTGRES_PREFIXES))
        )
        if word in self._known or is_scoped:
            is_subject = word.startswith((USER, GROUP)) or (is_userset(word) and policy.has_relations)
            return "subject", mark("subject" if is_subject else "resource", word)
        if not self._audits:
            return None
        if (permission := policy.permissions.get(word)) and permission.scope:
            return "permission", _link(url("/scopes/scope", name=permission.scope), word)
        following = token.string[token.end() : token.end() + 80]
        scope = policy.scopes.get(scope_of(following.removeprefix(" at "))) if following.startswith(" at ") else None
        if scope and word in scope.relations:
            return "relation", _link(url("/relations", scope=scope.name, relation=word), word)
        return None


class PostgresLinker:
    """It leaves the words as they are, so that the SQL of a fix can still be copied."""

    def __init__(self, visit: Visit, database: str, answer: ExplainedAnswer) -> None:
        self._visit, self._database = visit, database
        exists = not answer.decision.reason.startswith("unknown") and bool(answer.explanation.steps)
        self._has_pages = exists and visit.caller.sees_database(database)

    def _address(self, kind: str, name: str) -> str:
        page = partial(self._visit.url, name=self._database)
        if kind == "relation":
            schema, table = read_path(name)[0]
            return page("/databases/object", schema=schema, table=table)
        if kind == "schema":
            return page("/databases/object", schema=read_name(name))
        return page("/databases/database") if kind == "database" else page("/databases/role", role=read_name(name))

    def __call__(self, text: str) -> Markup:
        pieces: list[str] = []
        done = 0
        for match in _PG_MENTION.finditer(text) if self._has_pages else ():
            if (kind := match.lastgroup) is None or match[kind] in _ENGLISH:
                continue
            with suppress(ValueError):
                address = self._address(kind, match[kind])
                pieces += [text[done : match.start(kind)], _link(address, match[kind])]
                done = match.end(kind)
        return Markup().join([*pieces, text[done:]])
