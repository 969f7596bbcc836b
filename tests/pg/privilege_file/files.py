"""Exporting and applying privilege files on a test's database, and reading its catalog by other means."""

from dataclasses import replace
from types import SimpleNamespace

from app.pg.manage.transactions import Transactions
from app.pg.privilege_file import exporting
from app.pg.privilege_file.applying import FileApplier
from app.pg.privilege_file.loading import load
from app.pg.privilege_file.writing import write_file
from tests.pg.site import PASSWORD

ROOT = f"CREATE ROLE almighty SUPERUSER LOGIN PASSWORD '{PASSWORD}'"

_CATALOG = """
WITH object (name, owner, acl) AS (
    SELECT 'database', datdba, coalesce(datacl, acldefault('d', datdba)) FROM pg_database WHERE datname = 'site'
    UNION ALL SELECT 'schema ' || nspname, nspowner, coalesce(nspacl, acldefault('n', nspowner)) FROM pg_namespace
    UNION ALL SELECT oid::regclass::text, relowner,
        coalesce(relacl, acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner))
        FROM pg_class WHERE oid >= 16384 AND relkind NOT IN ('i', 'I', 't', 'c')
    UNION ALL SELECT attrelid::regclass || ' column ' || attname, NULL, attacl
        FROM pg_attribute WHERE attrelid >= 16384 AND attacl IS NOT NULL AND NOT attisdropped
    UNION ALL SELECT oid::regprocedure::text, proowner, coalesce(proacl, acldefault('f', proowner))
        FROM pg_proc WHERE oid >= 16384
    UNION ALL SELECT 'type ' || oid::regtype, typowner, coalesce(typacl, acldefault('T', typowner))
        FROM pg_type WHERE oid >= 16384 AND typtype IN ('d', 'e')
    UNION ALL SELECT concat_ws(' ', 'future', defaclrole::regrole, defaclnamespace::regnamespace, defaclobjtype),
        NULL, defaclacl FROM pg_default_acl
)
SELECT name, 'owner', owner::regrole::text, '' FROM object WHERE owner IS NOT NULL
UNION ALL
SELECT name, privilege_type || CASE WHEN is_grantable THEN '*' ELSE '' END, grantee::regrole::text,
    grantor::regrole::text
FROM object, aclexplode(nullif(acl, '{}'))
UNION ALL
SELECT name, 'set', '', '' FROM object WHERE starts_with(name, 'future ')
UNION ALL
SELECT 'role', rolname, concat(rolcanlogin, rolsuper, rolcreatedb, rolcreaterole, rolreplication, rolbypassrls,
    rolinherit), '' FROM pg_roles
UNION ALL
SELECT 'member', member::regrole::text, roleid::regrole::text, concat(bool_or(admin_option),
    bool_or((to_jsonb(m) -> 'inherit_option')::bool), bool_or((to_jsonb(m) -> 'set_option')::bool))
FROM pg_auth_members m GROUP BY member, roleid
"""


async def catalog(site):
    """Every owner, privilege with its grantor, default privilege, attribute and membership."""
    return {tuple(row) for row in await site.superuser.fetch(_CATALOG)}


async def run_as(site, role, mode, work):
    login = replace(site.login, user=role)
    transactions = Transactions()
    try:
        return await transactions.run(login, mode, work)
    finally:
        await transactions.close()


async def export(site, role="almighty"):
    return write_file(await run_as(site, role, "read", exporting.export))


async def apply(site, text, role="almighty", mode="commit"):
    applier = FileApplier(
        load(text.encode() if isinstance(text, str) else text, "file.yaml"), dry_run=mode == "rehearse"
    )

    async def work(session):
        await applier(session)
        found = [(finding.cause, finding.object, finding.privileges) for finding in session.not_applied]
        return SimpleNamespace(sql=session.sql, not_applied=found, matches=applier.matches, ignored=applier.ignored)

    return await run_as(site, role, mode, work)


async def plan(site, text, role="almighty"):
    return await apply(site, text, role, "rehearse")


async def assert_no_drift(site, text, role="almighty"):
    planned = await plan(site, text, role)
    assert (planned.sql, planned.not_applied, planned.matches) == ([], [], True), text
