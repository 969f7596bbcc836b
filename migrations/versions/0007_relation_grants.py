"""The grants of relations."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

NAME = sa.Text(collation="C")


def upgrade() -> None:
    op.create_table(
        "relation_grants",
        sa.Column("subject", NAME, autoincrement=False, nullable=False),
        sa.Column("resource", NAME, autoincrement=False, nullable=False),
        sa.Column("role", NAME, autoincrement=False, nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), autoincrement=False, nullable=True),
        sa.Column("when", NAME, autoincrement=False, nullable=True),
        sa.Column("with", sa.JSON(), autoincrement=False, nullable=True),
        sa.ForeignKeyConstraint(
            ["resource"],
            ["grantline.resources.name"],
            name=op.f("relation_grants_resource_fkey"),
            initially="DEFERRED",
            deferrable=True,
        ),
        sa.PrimaryKeyConstraint("subject", "resource", "role", name=op.f("relation_grants_pkey")),
        schema="grantline",
    )
    columns = "ON grantline.relation_grants (resource, role, subject)"
    op.execute(f"CREATE INDEX relation_grants_resource_role_subject_idx {columns}")
    op.execute(
        f"CREATE INDEX relation_grants_usersets_idx {columns} "
        "WHERE split_part(subject, ':', 1) NOT IN ('user', 'group') "
        "AND (strpos(subject, '#') > 0 OR substr(subject, strpos(subject, ':') + 1) IN ('*', subject))"
    )
    op.execute(
        "CREATE INDEX resources_links_idx ON grantline.resources USING gin ((links::jsonb) jsonb_path_ops) "
        "WITH (fastupdate = off) WHERE links IS NOT NULL"
    )
