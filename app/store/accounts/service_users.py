"""Tells services from people. A service is a user with no password, who has a key or a built-in role."""

from typing import Any

import sqlalchemy as sa

from app.policy.compiler.compiled import BUILT_IN_ROLES
from app.policy.edits.changes import RELATION_GRANTS
from app.policy.names import GROUP, SYSTEM, USER
from app.store import statements, tables
from app.store.accounts import credentials
from app.store.connections import Connection
from app.store.facts.entries import KINDS, SqlCondition

_USERS, _GRANTS = KINDS["users"].table.columns, KINDS["grants"].table.columns
_KEYS, _ACCOUNTS = tables.table_of(tables.CredentialRow).columns, tables.table_of(tables.AccountRow).columns
_SUBJECT = sa.literal(USER) + _USERS.id
_OWN_KEY = sa.and_(_KEYS.user_id == _USERS.id, _KEYS.kind == credentials.KEY)
_LIVE_KEY = sa.and_(_OWN_KEY, sa.or_(_KEYS.expires_at.is_(None), _KEYS.expires_at > sa.func.now()))
_BUILT_IN = sa.and_(_GRANTS.resource == SYSTEM, _GRANTS.role.in_(list(BUILT_IN_ROLES)))

IS_SERVICE = sa.and_(
    ~sa.exists().where(_ACCOUNTS.user_id == _USERS.id),
    sa.or_(
        _USERS.id.in_(sa.select(_KEYS.user_id).where(_KEYS.kind == credentials.KEY)),
        _SUBJECT.in_(sa.select(_GRANTS.subject).where(_BUILT_IN)),
    ),
)
IS_PERSON = sa.and_(~IS_SERVICE, ~_USERS.admin)
CAN_CALL = sa.or_(_USERS.sso, sa.exists().where(_LIVE_KEY))


def _holds(subject: sa.ColumnElement[Any]) -> SqlCondition:
    kinds = ("grants", "memberships", RELATION_GRANTS)
    return sa.or_(*(sa.exists().where(KINDS[kind].table.columns.subject == subject) for kind in kinds))


_MEMBERS = KINDS["group_members"].table.columns
HOLDS_A_ROLE = sa.or_(
    _USERS.user_type.is_not(None),
    _holds(_SUBJECT),
    sa.exists().where(_MEMBERS.member == _SUBJECT, _holds(sa.literal(GROUP) + _MEMBERS.group_id)),
)


async def roles_and_keys(connection: Connection, user_ids: list[str]) -> dict[str, tuple[list[str], int]]:
    """Each one's built-in roles that have not expired, and how many keys that have not."""
    lasting = sa.or_(_GRANTS.expires_at.is_(None), _GRANTS.expires_at > sa.func.now())
    roles: Any = sa.select(sa.func.array_agg(_GRANTS.role)).where(_GRANTS.subject == _SUBJECT, _BUILT_IN, lasting)
    keys = sa.select(sa.func.count()).where(_LIVE_KEY)
    query = sa.select(_USERS.id, roles.scalar_subquery(), keys.scalar_subquery()).where(_USERS.id.in_(user_ids))
    rows = await statements.fetch(connection, query) if user_ids else []
    return {user_id: (sorted(held or ()), live) for user_id, held, live in rows}
