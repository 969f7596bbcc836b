"""The `sso` flag of users and groups, and the identity provider's tokens that have signed out."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for table in ("users", "groups"):
        op.add_column(table, sa.Column("sso", sa.Boolean(), nullable=True), schema="grantline")
    op.create_table(
        "signed_out_tokens",
        sa.Column("id", sa.Text(collation="C"), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("signed_out_tokens_pkey")),
        schema="grantline",
    )
    op.create_index(op.f("signed_out_tokens_expires_at_idx"), "signed_out_tokens", ["expires_at"], schema="grantline")
