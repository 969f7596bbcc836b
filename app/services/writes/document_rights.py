"""Who may send which document. Each change in it is then judged as any other is: see `delegation`."""

from app.errors import Forbidden
from app.policy.compiler.compiled import AUDITOR, SYNC, USER_MANAGER
from app.policy.document.models import Document
from app.services.callers import Caller

_OPEN_BYTES = 64 * 1024
_OPEN_SECTIONS = frozenset({"grants", "memberships", "custom_roles", "remove"})
_REFUSAL = (
    f"this needs an admin or the role {SYNC}; others may apply only `grants`, `memberships`, `custom_roles` "
    f"and `remove`, in a document of at most {_OPEN_BYTES >> 10} KiB, without `prune` or `restore`"
)


def sends_any(caller: Caller, *, dry_run: bool) -> bool:
    return caller.acts_as(SYNC) or (dry_run and caller.acts_as(AUDITOR))


def require_modest(size: int, *, with_options: bool) -> None:
    """Before it is parsed, so that not just anyone can have a long document read."""
    if with_options or size > _OPEN_BYTES:
        raise Forbidden(_REFUSAL)


def require_open(caller: Caller, document: Document) -> None:
    """It does only what the routes that are open to this caller do, and so can tell them no more than those."""
    sections = document.model_fields_set - {"version"}
    if not sections or not sections <= _OPEN_SECTIONS:
        raise Forbidden(_REFUSAL)
    caller.require_writable()
    if document.remove and (document.remove.resources or document.remove.groups):
        caller.require(SYNC)
    if document.remove and document.remove.users:
        caller.require(USER_MANAGER, SYNC)
