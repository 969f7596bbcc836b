"""Indexes of stored attributes, through which a rule narrows a lookup.

All that was ever stored can be read as `jsonb`: attributes have no NUL, no lone surrogate and no infinite number.
"""

from alembic import op

revision = "0004"
down_revision = "0003"

INNER_KEYS = """jsonb_path_query_array(attributes::jsonb, 'strict $.*?(@.type() == "object").keyvalue()."key"')"""


def upgrade() -> None:
    for table in ("resources", "users"):
        op.execute(
            f"CREATE INDEX {table}_attribute_values_idx ON grantline.{table} "
            "USING gin ((attributes::jsonb) jsonb_path_ops) WITH (fastupdate = off) WHERE attributes IS NOT NULL"
        )
        op.execute(
            f"CREATE INDEX {table}_attribute_keys_idx ON grantline.{table} USING gin ({INNER_KEYS}) "
            "WITH (fastupdate = off) WHERE attributes::text LIKE '%{%{%'"
        )
