"""Grants and memberships, one at a time."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Query

from app.policy.document.models import GrantEntry, MembershipEntry
from app.policy.names import SYSTEM, AnyRoleName, GranteeName, HolderName, ResourceName
from app.routers.dependencies import FactReader, Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, Paged, PageLimit, Written
from app.services.reads import entry_reads
from app.services.writes import edits, entry_writes, grants

router = APIRouter(tags=["Grants and memberships"], responses=documented(401, 403, 422, 503))

_GRANT = {"subject": "user:admin", "role": "grantline.auditor", "resource": SYSTEM}
_MEMBERSHIP = {"subject": "user:admin", "resource": SYSTEM, "slots": ["user"]}

Whose = Annotated[HolderName, Query(examples=["user:admin"])]


@router.post("/grants", responses=documented(409))
async def add_grant(
    grant: Annotated[GrantEntry, Body(examples=[_GRANT])], caller: SignedIn, runtime: Service
) -> Written:
    """Grant a role at a resource and below it, or give again one that has expired. Needs `grant:ROLE` there.

    A relation is granted at that resource alone, by an admin or `grantline.sync`.
    """
    return Written(revision=await grants.add_grant(runtime, caller, grant))


@router.delete("/grants")
async def revoke_grant(
    subject: Annotated[GranteeName, Query(examples=["user:admin"])],
    role: Annotated[AnyRoleName, Query(examples=[_GRANT["role"]])],
    caller: SignedIn,
    runtime: Service,
    resource: ResourceName = SYSTEM,
) -> Written:
    """Revoke a grant. Revoking one that is not there changes nothing."""
    return Written(revision=await entry_writes.remove_fact(runtime, caller, "grants", (subject, resource, role)))


@router.get("/grants", response_model=Paged[GrantEntry], response_model_exclude_unset=True)
async def list_grants(
    caller: FactReader,
    runtime: Service,
    subject: GranteeName | None = None,
    role: AnyRoleName | None = None,
    resource: ResourceName | None = None,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Any:
    """Grants of roles and of relations as they were made, expired ones included."""
    page = await entry_reads.list_entries(
        runtime, caller, "grants", limit, cursor, subject=subject, role=role, resource=resource
    )
    return page._asdict()


@router.post("/memberships", responses=documented(409))
async def set_membership(
    membership: Annotated[MembershipEntry, Body(examples=[_MEMBERSHIP])], caller: SignedIn, runtime: Service
) -> Written:
    """Set a subject's slots at a resource. Needs `grant:ROLE` there for the role of each slot that comes or goes."""
    edited = await edits.commit(runtime, caller, edits.putting(memberships=[membership]))
    return Written(revision=edited.revision)


@router.delete("/memberships")
async def remove_membership(
    subject: Whose, caller: SignedIn, runtime: Service, resource: ResourceName = SYSTEM
) -> Written:
    """Remove a membership. Removing one that is not there changes nothing."""
    return Written(revision=await entry_writes.remove_fact(runtime, caller, "memberships", (subject, resource)))


@router.get("/memberships", response_model=Paged[MembershipEntry])
async def list_memberships(
    caller: FactReader,
    runtime: Service,
    subject: HolderName | None = None,
    resource: ResourceName | None = None,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Any:
    """Memberships, with their slots."""
    page = await entry_reads.list_entries(
        runtime, caller, "memberships", limit, cursor, subject=subject, resource=resource
    )
    return page._asdict()


@router.delete("/holdings")
async def remove_holdings(
    subject: Annotated[GranteeName, Query(examples=["group:editors"])], caller: SignedIn, runtime: Service
) -> Written:
    """Remove all of a subject's grants and memberships. For `sync`, or a user manager who may revoke each."""
    return Written(revision=await entry_writes.remove_holdings(runtime, caller, subject))
