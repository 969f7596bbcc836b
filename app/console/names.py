"""Names on a page: the display name first, the id second, and a link where the viewer may follow it.

A template leaves a mark for each name. Once the page is drawn they are all looked up together, and filled in.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from markupsafe import Markup, escape

from app.errors import InvalidRequest
from app.pg.names import TypeName, parse_object, parse_role, quote_stored
from app.policy.compiler.compiled import AUDITOR, USER_MANAGER
from app.policy.names import GROUP, PG_ROLE, POSTGRES_PREFIXES, USER, id_of, is_custom, is_scoped
from app.services.access.names import KnownNames, look_up
from app.services.callers import Caller
from app.services.runtime import Runtime

# Users' text is escaped, so none of it can pass for a mark.
_MARK = re.compile(r"<!--name (\d+)-->")
_POLICY_PAGES = {"role": "/roles/role", "scheme": "/roles/schemes/scheme", "rule": "/rules/rule"}
_DISPLAY_FIELDS = {"role": "display_name", "scheme": "display_name", "user_type": "text"}

PageUrl = Callable[..., str]


class Mention(NamedTuple):
    kind: str
    """subject, service, role, scheme, rule, resource or pg_role."""
    name: str
    display_name: str | None = None
    """From a page whose service has already judged that the viewer may know it."""
    database: str | None = None
    as_text: bool = False
    """With no link and no element. Only so can the kind be user_type."""

    @property
    def resource(self) -> str | None:
        """A subject such as `team:sales#member` leads to its resource."""
        if self.kind == "subject" and is_scoped(self.name):
            return self.name.partition("#")[0]
        return self.name if self.kind == "resource" and not self.name.startswith(POSTGRES_PREFIXES) else None


def plain(name: str) -> Markup:
    kind, colon, rest = name.partition(":")
    if not colon or "@" in kind:
        return Markup('<span class="name">{}</span>').format(name)
    return Markup('<span class="name"><span>{}:</span>{}</span>').format(kind, rest)


def spell_function(name: str, arguments: Sequence[TypeName]) -> str:
    """As the `function` of an object's address."""
    return f"{quote_stored(name)}({','.join(map(str, arguments))})"


def _postgres_page(mention: Mention, caller: Caller, url: PageUrl) -> str | None:
    try:
        if mention.kind == "pg_role" or (mention.kind == "subject" and mention.name.startswith(PG_ROLE)):
            role = mention.name if mention.kind == "pg_role" else parse_role(mention.name)
            database, address = mention.database, url("/databases/role", name=mention.database, role=role)
        else:
            target = parse_object(mention.name)
            database, address = target.database, url("/databases/database", name=target.database)
            if target.kind == "role":
                address = url("/databases/role", name=database, role=target.name)
            elif target.kind in ("schema", "relation"):
                table = target.name if target.kind == "relation" else None
                address = url("/databases/object", name=database, schema=target.schema, table=table)
            elif target.kind == "function":
                function = spell_function(target.name, target.arguments)
                address = url("/databases/object", name=database, schema=target.schema, function=function)
    except InvalidRequest:
        return None
    return address if database and caller.sees_database(database) else None


def _page(mention: Mention, known: KnownNames, caller: Caller, url: PageUrl) -> str | None:
    kind, name, audits = mention.kind, mention.name, caller.acts_as(AUDITOR)
    if kind in _POLICY_PAGES:
        exists = name in known.display_names or name in getattr(caller.policy, f"{kind}s")
        return url(_POLICY_PAGES[kind], name=name) if audits and exists else None
    if kind == "pg_role" or name.startswith(POSTGRES_PREFIXES):
        return _postgres_page(mention, caller, url)
    if mention.resource:
        return url("/resources/resource", name=mention.resource) if mention.resource in known.resources else None
    if name.startswith(GROUP):
        return url("/groups/group", id=id_of(name)) if name in known.display_names else None
    if name not in known.display_names:
        return None
    if kind == "service" and audits:
        return url("/services/service", id=id_of(name))
    return url("/users/user", id=id_of(name)) if audits or caller.acts_as(USER_MANAGER) else url("/profile")


def _drawn(mention: Mention, known: KnownNames, caller: Caller, url: PageUrl) -> Markup:
    kind, name = mention.kind, mention.name
    shown = mention.display_name or known.display_names.get(name)
    if kind in _DISPLAY_FIELDS and name in caller.policy.entries[f"{kind}s"]:
        shown = caller.policy.entries[f"{kind}s"][name].get(_DISPLAY_FIELDS[kind])
    if mention.as_text:
        return escape(f"{shown} · {name}" if shown and shown != name else name)
    html = plain(name)
    if shown and shown != name.removeprefix(USER):
        html = Markup('<span class="named"><span>{}</span> {}</span>').format(shown, html)
    address = _page(mention, known, caller, url)
    return Markup('<a href="{}">{}</a>').format(address, html) if address else html


class Mentions:
    """The names on one page."""

    def __init__(self) -> None:
        self._numbers: dict[Mention, int] = {}

    def mark(
        self, kind: str, name: str, display_name: str | None = None, database: str | None = None, as_text: bool = False
    ) -> Markup:
        number = self._numbers.setdefault(Mention(kind, name, display_name, database, as_text), len(self._numbers))
        return Markup("<!--name {}-->").format(number)

    async def fill_in(self, html: str, runtime: Runtime, caller: Caller | None, url: PageUrl) -> str:
        mentions = list(self._numbers)
        if caller is None:
            return _MARK.sub(lambda mark: plain(mentions[int(mark[1])].name), html)
        known = await look_up(
            runtime,
            caller,
            subjects={each.name for each in mentions if each.kind in ("subject", "service")},
            custom_roles={each.name for each in mentions if each.kind == "role" and is_custom(each.name)},
            resources={each.resource for each in mentions if each.resource},
        )
        drawn = [_drawn(each, known, caller, url) for each in mentions]
        return _MARK.sub(lambda mark: drawn[int(mark[1])], html)
