"""One-time passwords, throttling, the ids of deleted users, and what each user saves."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

NAME = sa.Text(collation="C")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column(
        "accounts", sa.Column("one_time", sa.Boolean(), nullable=False, server_default="false"), schema="grantline"
    )
    op.alter_column("accounts", "one_time", server_default=None, schema="grantline")
    op.add_column("credentials", sa.Column("made_with", NAME, nullable=True), schema="grantline")
    op.create_table(
        "deleted_users",
        sa.Column("id", NAME, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("deleted_users_pkey")),
        schema="grantline",
    )
    op.create_table(
        "attempts",
        sa.Column("id", NAME, nullable=False),
        sa.Column("count", sa.Integer(), nullable=False),
        sa.Column("blocked_until", TIME, nullable=False),
        sa.Column("forget_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("attempts_pkey")),
        schema="grantline",
    )
    op.create_index(op.f("attempts_forget_at_idx"), "attempts", ["forget_at"], schema="grantline")
    op.create_table(
        "personal_entries",
        sa.Column("user_id", NAME, nullable=False),
        sa.Column("kind", NAME, nullable=False),
        sa.Column("resource", NAME, nullable=False),
        sa.Column("name", NAME, nullable=False),
        sa.Column("value", sa.JSON(), nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.ForeignKeyConstraint(
            ["user_id"],
            ["grantline.users.id"],
            name=op.f("personal_entries_user_id_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("user_id", "kind", "resource", "name", name=op.f("personal_entries_pkey")),
        schema="grantline",
    )
    op.execute(
        "UPDATE grantline.users SET full_name = 'Administrator' "
        "WHERE full_name IS NULL AND id IN (SELECT user_id FROM grantline.accounts WHERE first_admin)"
    )
