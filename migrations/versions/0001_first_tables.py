"""The first tables, at revision 0, with the resource `system`."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0001"
down_revision = None

NAME = sa.Text(collation="C")


def upgrade() -> None:
    op.create_table(
        "changes",
        sa.Column("revision", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("position", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", NAME, autoincrement=False, nullable=False),
        sa.Column("key", postgresql.ARRAY(sa.Text()), autoincrement=False, nullable=False),
        sa.Column("before", sa.JSON(), autoincrement=False, nullable=True),
        sa.Column("after", sa.JSON(), autoincrement=False, nullable=True),
        sa.PrimaryKeyConstraint("revision", "position", name=op.f("changes_pkey")),
        schema="grantline",
    )
    op.create_table(
        "databases",
        sa.Column("name", NAME, autoincrement=False, nullable=False),
        sa.Column("host", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("port", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("database", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("user", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("sslmode", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("sealed_password", sa.Text(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("databases_pkey")),
        schema="grantline",
    )
    op.create_table(
        "groups",
        sa.Column("id", NAME, autoincrement=False, nullable=False),
        sa.Column("description", sa.Text(), autoincrement=False, nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("groups_pkey")),
        schema="grantline",
    )
    op.create_table(
        "head",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("stamp", sa.Uuid(), autoincrement=False, nullable=False),
        sa.Column("policy_stamp", sa.Uuid(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("head_pkey")),
        schema="grantline",
    )
    op.create_table(
        "policy_entries",
        sa.Column("section", NAME, autoincrement=False, nullable=False),
        sa.Column("name", NAME, autoincrement=False, nullable=False),
        sa.Column("entry", sa.JSON(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("section", "name", name=op.f("policy_entries_pkey")),
        schema="grantline",
    )
    op.create_table(
        "resources",
        sa.Column("name", NAME, autoincrement=False, nullable=False),
        sa.Column("parent", NAME, autoincrement=False, nullable=True),
        sa.Column("scheme", NAME, autoincrement=False, nullable=True),
        sa.Column("attributes", sa.JSON(), autoincrement=False, nullable=True),
        sa.Column("links", sa.JSON(), autoincrement=False, nullable=True),
        sa.ForeignKeyConstraint(
            ["parent"],
            ["grantline.resources.name"],
            name=op.f("resources_parent_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("name", name=op.f("resources_pkey")),
        schema="grantline",
    )
    op.create_index(
        op.f("resources_parent_name_idx"), "resources", ["parent", "name"], unique=False, schema="grantline"
    )
    op.create_table(
        "revisions",
        sa.Column("revision", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("stamp", sa.Uuid(), autoincrement=False, nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), autoincrement=False, nullable=False),
        sa.Column("actor", NAME, autoincrement=False, nullable=True),
        sa.Column("touched", postgresql.ARRAY(sa.Text()), autoincrement=False, nullable=True),
        sa.PrimaryKeyConstraint("revision", name=op.f("revisions_pkey")),
        schema="grantline",
    )
    op.create_table(
        "started_presets",
        sa.Column("name", NAME, autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("started_presets_pkey")),
        schema="grantline",
    )
    op.create_table(
        "users",
        sa.Column("id", NAME, autoincrement=False, nullable=False),
        sa.Column("username", NAME, autoincrement=False, nullable=True),
        sa.Column("full_name", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("short_name", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("email", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("user_type", NAME, autoincrement=False, nullable=True),
        sa.Column("active", sa.Boolean(), autoincrement=False, nullable=False),
        sa.Column("admin", sa.Boolean(), autoincrement=False, nullable=False),
        sa.Column("attributes", sa.JSON(), autoincrement=False, nullable=True),
        sa.Column("login", NAME, autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("users_pkey")),
        schema="grantline",
    )
    op.create_index(op.f("users_user_type_id_idx"), "users", ["user_type", "id"], schema="grantline")
    op.create_index(op.f("users_id_idx"), "users", ["id"], schema="grantline", postgresql_where=sa.text("admin"))
    op.create_index(op.f("users_login_idx"), "users", ["login"], unique=False, schema="grantline")
    op.create_table(
        "accounts",
        sa.Column("user_id", NAME, autoincrement=False, nullable=False),
        sa.Column("password_hash", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("first_admin", sa.Boolean(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(
            ["user_id"],
            ["grantline.users.id"],
            name=op.f("accounts_user_id_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("user_id", name=op.f("accounts_pkey")),
        schema="grantline",
    )
    op.create_table(
        "collaborators",
        sa.Column("database", NAME, autoincrement=False, nullable=False),
        sa.Column("user_id", NAME, autoincrement=False, nullable=False),
        sa.Column("role", sa.Text(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(
            ["database"],
            ["grantline.databases.name"],
            name=op.f("collaborators_database_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.ForeignKeyConstraint(
            ["user_id"],
            ["grantline.users.id"],
            name=op.f("collaborators_user_id_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("database", "user_id", name=op.f("collaborators_pkey")),
        schema="grantline",
    )
    op.create_index(op.f("collaborators_user_id_idx"), "collaborators", ["user_id"], unique=False, schema="grantline")
    op.create_table(
        "credentials",
        sa.Column("id", NAME, autoincrement=False, nullable=False),
        sa.Column("user_id", NAME, autoincrement=False, nullable=False),
        sa.Column("kind", NAME, autoincrement=False, nullable=False),
        sa.Column("digest", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), autoincrement=False, nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), autoincrement=False, nullable=True),
        sa.ForeignKeyConstraint(
            ["user_id"],
            ["grantline.users.id"],
            name=op.f("credentials_user_id_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("credentials_pkey")),
        schema="grantline",
    )
    op.create_index(op.f("credentials_user_id_idx"), "credentials", ["user_id"], unique=False, schema="grantline")
    op.create_table(
        "grants",
        sa.Column("subject", NAME, autoincrement=False, nullable=False),
        sa.Column("resource", NAME, autoincrement=False, nullable=False),
        sa.Column("role", NAME, autoincrement=False, nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), autoincrement=False, nullable=True),
        sa.ForeignKeyConstraint(
            ["resource"],
            ["grantline.resources.name"],
            name=op.f("grants_resource_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("subject", "resource", "role", name=op.f("grants_pkey")),
        schema="grantline",
    )
    op.create_index(
        op.f("grants_resource_subject_idx"), "grants", ["resource", "subject"], unique=False, schema="grantline"
    )
    op.create_table(
        "group_members",
        sa.Column("group_id", NAME, autoincrement=False, nullable=False),
        sa.Column("member", NAME, autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(
            ["group_id"],
            ["grantline.groups.id"],
            name=op.f("group_members_group_id_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("group_id", "member", name=op.f("group_members_pkey")),
        schema="grantline",
    )
    op.create_index(op.f("group_members_member_idx"), "group_members", ["member"], unique=False, schema="grantline")
    op.create_table(
        "memberships",
        sa.Column("subject", NAME, autoincrement=False, nullable=False),
        sa.Column("resource", NAME, autoincrement=False, nullable=False),
        sa.Column("slots", postgresql.ARRAY(sa.Text()), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(
            ["resource"],
            ["grantline.resources.name"],
            name=op.f("memberships_resource_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("subject", "resource", name=op.f("memberships_pkey")),
        schema="grantline",
    )
    op.create_index(
        op.f("memberships_resource_subject_idx"),
        "memberships",
        ["resource", "subject"],
        unique=False,
        schema="grantline",
    )
    op.execute("INSERT INTO grantline.resources (name) VALUES ('system')")
    op.execute("INSERT INTO grantline.head VALUES (1, 0, gen_random_uuid(), gen_random_uuid())")
    op.execute("INSERT INTO grantline.revisions (revision, stamp, at) SELECT 0, stamp, now() FROM grantline.head")
