"""Indexes of stored attributes, through which a rule narrows a lookup and a filter finds the rows that differ.

All that was ever stored can be read as `jsonb`: attributes have no NUL, no lone surrogate and no infinite number.
"""

from alembic import op

revision = "0004"
down_revision = "0003"

ATTRIBUTE_NAMES = """jsonb_path_query_array(attributes::jsonb, '$.keyvalue()."key"')"""
INNER_KEYS = """jsonb_path_query_array(attributes::jsonb, 'strict $.*?(@.type() == "object").keyvalue()."key"')"""


def upgrade() -> None:
    # In a new store the row of `system` still awaits its check, and no index can be made until then.
    op.execute("SET CONSTRAINTS ALL IMMEDIATE")
    op.execute("SET CONSTRAINTS ALL DEFERRED")
    for table in ("resources", "users"):
        op.execute(
            f"CREATE INDEX {table}_attribute_values_idx ON grantline.{table} "
            "USING gin ((attributes::jsonb) jsonb_path_ops) WITH (fastupdate = off) WHERE attributes IS NOT NULL"
        )
        op.execute(
            f"CREATE INDEX {table}_attribute_keys_idx ON grantline.{table} USING gin ({INNER_KEYS}) "
            "WITH (fastupdate = off) WHERE attributes::text LIKE '%{%{%'"
        )
    op.execute(
        f"CREATE INDEX resources_attribute_names_idx ON grantline.resources USING gin ({ATTRIBUTE_NAMES}) "
        "WITH (fastupdate = off) WHERE attributes IS NOT NULL"
    )
    op.execute("CREATE INDEX resources_with_links_idx ON grantline.resources (name) WHERE links IS NOT NULL")
