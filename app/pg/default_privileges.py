"""Default privileges, as a statement and a finding name them. With no schema, they hold anywhere in the database."""

from app.pg.names import display, quote_stored


def alter_defaults_sql(creator: str, schema: str | None) -> str:
    """What comes before the GRANT or REVOKE."""
    within = f" IN SCHEMA {quote_stored(schema)}" if schema else ""
    return f"ALTER DEFAULT PRIVILEGES FOR ROLE {quote_stored(creator)}{within}"


def future_objects(kinds: str, schema: str | None) -> str:
    """Such as `future tables in schema sales`."""
    return f"future {kinds}" + (f" in schema {display(schema)}" if schema else "")
