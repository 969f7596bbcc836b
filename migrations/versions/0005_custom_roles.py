"""A tenant's own roles. No role that was stored before has an @ in its name, so no grant changes its meaning."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0005"
down_revision = "0004"

NAME = sa.Text(collation="C")


def upgrade() -> None:
    op.create_table(
        "custom_roles",
        sa.Column("name", NAME, autoincrement=False, nullable=False),
        sa.Column("home", NAME, autoincrement=False, nullable=False),
        sa.Column("display_name", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("description", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("permissions", ARRAY(sa.Text()), autoincrement=False, nullable=False),
        sa.ForeignKeyConstraint(
            ["home"],
            ["grantline.resources.name"],
            name=op.f("custom_roles_home_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("name", name=op.f("custom_roles_pkey")),
        schema="grantline",
    )
    op.execute("CREATE INDEX custom_roles_home_name_idx ON grantline.custom_roles (home, name)")
    op.execute(
        "CREATE INDEX custom_roles_permissions_idx ON grantline.custom_roles USING gin (permissions) "
        "WITH (fastupdate = off)"
    )
    op.execute("CREATE INDEX grants_custom_role_idx ON grantline.grants (role) WHERE strpos(role, '@') > 0")
