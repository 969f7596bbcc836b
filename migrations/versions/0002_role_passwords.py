"""The stored passwords of a governed database's login roles."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

NAME = sa.Text(collation="C")


def upgrade() -> None:
    op.create_table(
        "role_passwords",
        sa.Column("database", NAME, autoincrement=False, nullable=False),
        sa.Column("role", NAME, autoincrement=False, nullable=False),
        sa.Column("sealed_password", sa.Text(), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(
            ["database"],
            ["grantline.databases.name"],
            name=op.f("role_passwords_database_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("database", "role", name=op.f("role_passwords_pkey")),
        schema="grantline",
    )
