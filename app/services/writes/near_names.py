"""The stored names that an edit may have meant, so that its faults can suggest them."""

from itertools import islice

from app.policy.compiler.compiled import DECIDER
from app.policy.edits.changes import Needs, Stored
from app.policy.edits.planner import Plan
from app.policy.names import SYSTEM, login_of
from app.services.callers import Caller
from app.store.connections import Connection
from app.store.facts import planning

_MOST = 50


def unknown_names(draft: Plan, needs: Needs, stored: Stored) -> Needs:
    """Other ways to write each name that is neither stored nor in the document."""
    near = Needs()
    for kind in ("groups", "resources") if draft.policy.unregistered_users else ("users", "groups", "resources"):
        known, written = stored.entries[kind], getattr(draft.edit.source.document, kind)
        unknown = (
            name
            for (name,) in needs.keys[kind]
            if (name,) not in known and name not in written and name != SYSTEM and name not in needs.maybe_new
        )
        for name in islice(unknown, _MOST):
            near.keys[kind].update({(name.lower(),), (name.strip(),)})
            if kind == "users":
                near.logins.add(login_of(name))
    return near


async def add(connection: Connection, caller: Caller | None, near: Needs, stored: Stored) -> None:
    """Only for a caller who may ask about anyone, as others must not learn who exists."""
    if any(near.keys.values()) and (caller is None or caller.acts_as(DECIDER)):
        for kind, entries in (await planning.gather(connection, near)).entries.items():
            stored.entries[kind].update(entries)
