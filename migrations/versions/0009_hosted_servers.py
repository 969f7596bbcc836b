"""A registration's certificates, its time to connect, and whether passwords are sent unhashed."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    for name, kind in (
        ("sslrootcert", sa.Text()),
        ("sslcert", sa.Text()),
        ("sealed_sslkey", sa.Text()),
        ("connect_timeout", sa.Double()),
        ("send_passwords", sa.Boolean()),
    ):
        op.add_column("databases", sa.Column(name, kind, autoincrement=False, nullable=True), schema="grantline")
