"""The changes to governed databases whose outcome is not logged yet."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "intents",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), autoincrement=False, nullable=False),
        sa.Column("intent", sa.JSON(), autoincrement=False, nullable=False),
        sa.Column("role_key", sa.Text(), autoincrement=False, nullable=True),
        sa.Column("sealed_password", sa.Text(), autoincrement=False, nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("intents_pkey")),
        schema="grantline",
    )
