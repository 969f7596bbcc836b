"""Grantline's own tables. The migrations are checked against these, and statements are built from them.

Names are collated as bytes, so that they compare exactly and page in one order on every server. Attributes are
`json`, not `jsonb`, which would turn the number 1e30 into an integer that no condition can read.
"""

from datetime import datetime
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY
from sqlmodel import Field, SQLModel

SCHEMA = "grantline"

metadata = sa.MetaData(
    schema=SCHEMA,
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
        "ix": "%(table_name)s_%(column_0_N_name)s_idx",
    },
)

_NAME = sa.Text(collation="C")
_TIME = sa.DateTime(timezone=True)

# A query must spell these as the indexes do.
ATTRIBUTE_VALUES = "(attributes::jsonb)"
ATTRIBUTE_NAMES = """jsonb_path_query_array(attributes::jsonb, '$.keyvalue()."key"')"""
INNER_KEYS = """jsonb_path_query_array(attributes::jsonb, 'strict $.*?(@.type() == "object").keyvalue()."key"')"""
HAS_INNER_MAP = "attributes::text LIKE '%{%{%'"
OF_CUSTOM_ROLE = "strpos(role, '@') > 0"
OF_USERSET = "strpos(subject, '#') > 0 AND split_part(subject, ':', 1) NOT IN ('user', 'group')"
OF_USERSET_OR_WILDCARD = """split_part(subject, ':', 1) NOT IN ('user', 'group')
    AND (strpos(subject, '#') > 0 OR substr(subject, strpos(subject, ':') + 1) IN ('*', subject))"""
# With `fastupdate`, every search would read through a list of pending entries.
_GIN: dict[str, Any] = {"postgresql_using": "gin", "postgresql_with": {"fastupdate": "off"}}


def _attribute_indexes(table: str) -> tuple[sa.Index, sa.Index]:
    """For lookups: one of values, and one of the keys of the attributes that are maps, which the first cannot find."""
    return (
        sa.Index(
            f"{table}_attribute_values_idx",
            sa.literal_column(ATTRIBUTE_VALUES).label("attribute_values"),
            postgresql_ops={"attribute_values": "jsonb_path_ops"},
            postgresql_where=sa.text("attributes IS NOT NULL"),
            **_GIN,
        ),
        sa.Index(f"{table}_attribute_keys_idx", sa.text(INNER_KEYS), postgresql_where=sa.text(HAS_INNER_MAP), **_GIN),
    )


def _column(kind: Any, *, key: bool = False, optional: bool = False, index: bool = False, of: str | None = None) -> Any:
    # Deferred, so that one write may list a child before its parent.
    references = [sa.ForeignKey(f"{SCHEMA}.{of}", deferrable=True, initially="DEFERRED")] if of else []
    column = sa.Column(kind, *references, primary_key=key, nullable=optional, index=index, autoincrement=False)
    return Field(sa_column=column)


class Row(SQLModel):
    metadata = metadata


class HeadRow(Row, table=True):
    """One row, which every write locks. A stamp is random, so two histories never share one."""

    __tablename__ = "head"
    id: int = _column(sa.Integer, key=True)
    revision: int = _column(sa.BigInteger)
    stamp: UUID = _column(sa.Uuid)
    policy_stamp: UUID = _column(sa.Uuid)


class RevisionRow(Row, table=True):
    """The change log, one row a write. `touched` names what a cache of release 0.1 must drop; null is everything."""

    __tablename__ = "revisions"
    revision: int = _column(sa.BigInteger, key=True)
    stamp: UUID = _column(sa.Uuid)
    at: datetime = _column(_TIME)
    actor: str | None = _column(_NAME, optional=True)
    touched: list[str] | None = _column(ARRAY(sa.Text), optional=True)


class ChangeRow(Row, table=True):
    """One entry that a revision changed, before and after."""

    __tablename__ = "changes"
    revision: int = _column(sa.BigInteger, key=True)
    position: int = _column(sa.Integer, key=True)
    kind: str = _column(_NAME)
    key: list[str] = _column(ARRAY(sa.Text))
    before: Any = _column(sa.JSON, optional=True)
    after: Any = _column(sa.JSON, optional=True)


class PolicyEntryRow(Row, table=True):
    __tablename__ = "policy_entries"
    section: str = _column(_NAME, key=True)
    name: str = _column(_NAME, key=True)
    entry: Any = _column(sa.JSON)


class StartedPresetRow(Row, table=True):
    __tablename__ = "started_presets"
    name: str = _column(_NAME, key=True)


class UserRow(Row, table=True):
    __tablename__ = "users"
    __table_args__ = (
        sa.Index(None, "user_type", "id"),
        sa.Index(None, "id", postgresql_where=sa.text("admin")),
        *_attribute_indexes("users"),
    )
    id: str = _column(_NAME, key=True)
    username: str | None = _column(_NAME, optional=True)
    full_name: str | None = _column(sa.Text, optional=True)
    short_name: str | None = _column(sa.Text, optional=True)
    email: str | None = _column(sa.Text, optional=True)
    user_type: str | None = _column(_NAME, optional=True)
    active: bool = _column(sa.Boolean)
    admin: bool = _column(sa.Boolean)
    attributes: Any = _column(sa.JSON, optional=True)
    login: str = _column(_NAME, index=True)
    sso: bool | None = _column(sa.Boolean, optional=True)


class GroupRow(Row, table=True):
    __tablename__ = "groups"
    id: str = _column(_NAME, key=True)
    description: str | None = _column(sa.Text, optional=True)
    sso: bool | None = _column(sa.Boolean, optional=True)


class GroupMemberRow(Row, table=True):
    __tablename__ = "group_members"
    group_id: str = _column(_NAME, key=True, of="groups.id")
    member: str = _column(_NAME, key=True, index=True)


class ResourceRow(Row, table=True):
    """`system` is a row too, and the only one with no parent."""

    __tablename__ = "resources"
    __table_args__ = (
        sa.Index(None, "parent", "name"),
        *_attribute_indexes("resources"),
        sa.Index(
            "resources_attribute_names_idx",
            sa.text(ATTRIBUTE_NAMES),
            postgresql_where=sa.text("attributes IS NOT NULL"),
            **_GIN,
        ),
        sa.Index(
            "resources_links_idx",
            sa.literal_column("(links::jsonb)").label("linked"),
            postgresql_ops={"linked": "jsonb_path_ops"},
            postgresql_where=sa.text("links IS NOT NULL"),
            **_GIN,
        ),
        sa.Index("resources_with_links_idx", "name", postgresql_where=sa.text("links IS NOT NULL")),
    )
    name: str = _column(_NAME, key=True)
    parent: str | None = _column(_NAME, optional=True, of="resources.name")
    scheme: str | None = _column(_NAME, optional=True)
    attributes: Any = _column(sa.JSON, optional=True)
    links: Any = _column(sa.JSON, optional=True)


class CustomRoleRow(Row, table=True):
    """`home` is the part of the name after its first @."""

    __tablename__ = "custom_roles"
    __table_args__ = (sa.Index(None, "home", "name"), sa.Index(None, "permissions", **_GIN))
    name: str = _column(_NAME, key=True)
    home: str = _column(_NAME, of="resources.name")
    display_name: str | None = _column(sa.Text, optional=True)
    description: str | None = _column(sa.Text, optional=True)
    permissions: list[str] = _column(ARRAY(sa.Text))


class GrantRow(Row, table=True):
    __tablename__ = "grants"
    __table_args__ = (
        sa.Index(None, "resource", "subject"),
        sa.Index("grants_custom_role_idx", "role", postgresql_where=sa.text(OF_CUSTOM_ROLE)),
    )
    subject: str = _column(_NAME, key=True)
    resource: str = _column(_NAME, key=True, of="resources.name")
    role: str = _column(_NAME, key=True)
    expires_at: datetime | None = _column(_TIME, optional=True)


class RelationGrantRow(Row, table=True):
    """`role` is the relation, as in a document. Apart from `grants`, all of which a subject's facts bring along."""

    __tablename__ = "relation_grants"
    __table_args__ = (
        sa.Index(None, "resource", "role", "subject"),
        sa.Index(
            "relation_grants_usersets_idx",
            "resource",
            "role",
            "subject",
            postgresql_where=sa.text(OF_USERSET_OR_WILDCARD),
        ),
    )
    subject: str = _column(_NAME, key=True)
    resource: str = _column(_NAME, key=True, of="resources.name")
    role: str = _column(_NAME, key=True)
    expires_at: datetime | None = _column(_TIME, optional=True)
    when: str | None = _column(_NAME, optional=True)
    with_: Any = Field(sa_column=sa.Column("with", sa.JSON, nullable=True))


class MembershipRow(Row, table=True):
    __tablename__ = "memberships"
    __table_args__ = (sa.Index(None, "resource", "subject"),)
    subject: str = _column(_NAME, key=True)
    resource: str = _column(_NAME, key=True, of="resources.name")
    slots: list[str] = _column(ARRAY(sa.Text))


class AccountRow(Row, table=True):
    """A user who signs in. Apart from `users`, so that reading the facts can never bring a hash along."""

    __tablename__ = "accounts"
    user_id: str = _column(_NAME, key=True, of="users.id")
    password_hash: str = _column(sa.Text)
    first_admin: bool = _column(sa.Boolean)
    one_time: bool = _column(sa.Boolean)


class DeletedUserRow(Row, table=True):
    """An id that only an admin may give out again."""

    __tablename__ = "deleted_users"
    id: str = _column(_NAME, key=True)


class AttemptsRow(Row, table=True):
    """A counter of attempts at a password. Its id is a keyed hash, so it shows no name and no address."""

    __tablename__ = "attempts"
    id: str = _column(_NAME, key=True)
    count: int = _column(sa.Integer)
    blocked_until: datetime = _column(_TIME)
    forget_at: datetime = _column(_TIME, index=True)


class PersonalEntryRow(Row, table=True):
    """A user's saved setting, favourite or last access."""

    __tablename__ = "personal_entries"
    user_id: str = _column(_NAME, key=True, of="users.id")
    kind: str = _column(_NAME, key=True)
    resource: str = _column(_NAME, key=True)
    name: str = _column(_NAME, key=True)
    value: Any = _column(sa.JSON)
    at: datetime = _column(_TIME)


class CredentialRow(Row, table=True):
    """An API key or a login token. Only its digest is kept, and deleting the row revokes it."""

    __tablename__ = "credentials"
    id: str = _column(_NAME, key=True)
    user_id: str = _column(_NAME, index=True, of="users.id")
    kind: str = _column(_NAME)
    digest: str = _column(sa.Text)
    name: str | None = _column(sa.Text, optional=True)
    created_at: datetime = _column(_TIME)
    expires_at: datetime | None = _column(_TIME, optional=True)
    made_with: str | None = _column(_NAME, optional=True)


class SignedOutTokenRow(Row, table=True):
    """A token of the identity provider, or a console session that began with one, that must not be taken again."""

    __tablename__ = "signed_out_tokens"
    id: str = _column(_NAME, key=True)
    expires_at: datetime = _column(_TIME, index=True)


class DatabaseRow(Row, table=True):
    """A governed database, and the PostgreSQL role through which it is asked."""

    __tablename__ = "databases"
    name: str = _column(_NAME, key=True)
    host: str = _column(sa.Text)
    port: int = _column(sa.Integer)
    database: str = _column(sa.Text)
    user: str = _column(sa.Text)
    sslmode: str = _column(sa.Text)
    sealed_password: str = _column(sa.Text)
    sslrootcert: str | None = _column(sa.Text, optional=True)
    sslcert: str | None = _column(sa.Text, optional=True)
    sealed_sslkey: str | None = _column(sa.Text, optional=True)
    connect_timeout: float | None = _column(sa.Double, optional=True)
    send_passwords: bool | None = _column(sa.Boolean, optional=True)


class CollaboratorRow(Row, table=True):
    __tablename__ = "collaborators"
    database: str = _column(_NAME, key=True, of="databases.name")
    user_id: str = _column(_NAME, key=True, index=True, of="users.id")
    role: str = _column(sa.Text)


class RolePasswordRow(Row, table=True):
    """A configured login role. The registering role's password is in `databases`, and never here too."""

    __tablename__ = "role_passwords"
    database: str = _column(_NAME, key=True, of="databases.name")
    role: str = _column(_NAME, key=True)
    sealed_password: str = _column(sa.Text)


class IntentRow(Row, table=True):
    """A change that a governed database was about to commit. The write that logs its outcome deletes it."""

    __tablename__ = "intents"
    id: int = Field(sa_column=sa.Column(sa.BigInteger, sa.Identity(), primary_key=True))
    at: datetime = _column(_TIME)
    intent: Any = _column(sa.JSON)
    role_key: str | None = _column(sa.Text, optional=True)
    """Names the server and the PostgreSQL role whose password it sets."""
    sealed_password: str | None = _column(sa.Text, optional=True)


def table_of(model: type[Row]) -> sa.Table:
    return metadata.tables[f"{SCHEMA}.{model.__tablename__}"]
