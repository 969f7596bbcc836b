"""What an edit of users means for their accounts, by whichever route it comes."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence

from app.errors import Conflict, Fault, Forbidden, InvalidRequest
from app.long_work import runner_for, slices
from app.policy.compiler.compiled import SYNC
from app.policy.document.models import Entry
from app.policy.edits.changes import Change
from app.services.callers import Caller
from app.store.accounts import accounts, credentials
from app.store.connections import Connection
from app.store.facts.entries import login_of_user
from app.store.store import Write


async def check(connection: Connection, caller: Caller | None, changes: Sequence[Change], *, revives: bool) -> None:
    users = [change async for some in slices(changes) for change in some if change.kind == "users"]
    if not users:
        return
    if caller is not None and not caller.admin and not (revives and caller.acts_as(SYNC)):
        added = [change.key[0] async for some in slices(users) for change in some if change.before is None]
        # Attributes such as `owner` may still name the id, and would hand their rights to its next user.
        if reused := await accounts.deleted_among(connection, added):
            way = f"only an admin reuses it, or the role {SYNC} with `?revive=true`"
            raise Forbidden(f"{min(reused)!r} was the id of a deleted user; {way}", code="deleted_user")
    kept = {c.key[0]: c.after async for some in slices(users) for c in some if c.after is not None}
    deleted = {c.key[0] async for some in slices(users) for c in some if c.after is None}
    await require_fit_to_sign_in(connection, kept, deleted=deleted)


async def require_fit_to_sign_in(
    connection: Connection, users: Mapping[str, Entry], gaining: str | None = None, deleted: Container[str] = ()
) -> None:
    """Those of `users` who have a password, or are `gaining` one, need a full name and a username of their own."""
    run = runner_for(items=len(users))
    wanted = await run(lambda: {user: login_of_user(user, entry) for user, entry in users.items()})
    logins = await accounts.logins(connection, list(wanted), list(wanted.values()))
    logins = {user: login for user, login in logins.items() if user not in deleted}
    edited = [user for user in users if user in logins or user == gaining]
    holders = Counter((logins | {user: wanted[user] for user in edited}).values())
    for user in edited:
        if not users[user].get("full_name", "").strip():
            fault = Fault(("users", user, "full_name"), "is required for a user who has a password")
            raise InvalidRequest(str(fault), faults=[fault])
        if holders[wanted[user]] > 1:
            raise Conflict(
                f"another user already signs in with the username of {user!r}, in some letter case",
                code="username_taken",
            )


async def follow(write: Write, changes: Sequence[Change]) -> None:
    """Once `changes` are saved: end the tokens of the deactivated, and remove all that the deleted leave."""
    relevant = [change async for some in slices(changes) for change in some if change.kind in ("users", "settings")]
    existing = [change for change in relevant if change.kind == "users" and change.before is not None]
    if deleted := [change.key[0] for change in existing if change.after is None]:
        await credentials.revoke_all(write, deleted)
        await accounts.remove(write, deleted)

    def is_active(user: Entry) -> bool:
        typed = "user_type" in user or user.get("admin", False) or not write.policy.require_user_type
        return bool(user.get("active", True) and typed)

    kept = (change async for some in slices(existing) for change in some if change.after is not None)
    if switched := [change.key[0] async for change in kept if is_active(change.before) != is_active(change.after)]:
        await credentials.revoke_tokens(write, switched)
    if any(
        c.kind == "settings" and c.key == ("require_user_type",) and bool(c.before) != bool(c.after) for c in relevant
    ):
        await credentials.revoke_tokens_of_typeless_users(write)
