-- For each role (or those named in $1) and for PUBLIC, whose name is null: which of the roles $2 it inherits from or
-- can become, and whether it gets as far as this database and the schema $3.
WITH source AS (SELECT oid, rolname FROM pg_roles WHERE rolname = ANY ($2::name[]))
SELECT
    role.rolname AS name,
    role.rolsuper AS superuser,
    ARRAY(SELECT rolname::text FROM source WHERE pg_has_role(role.oid, source.oid, 'USAGE')) AS inherits,
    ARRAY(SELECT rolname::text FROM source WHERE pg_has_role(role.oid, source.oid, :SET)) AS becomes,
    NOT role.rolcanlogin OR has_database_privilege(role.oid, current_database(), 'CONNECT') AS connects,
    coalesce(has_schema_privilege(role.oid, $3::text, 'USAGE'), true) AS enters
FROM pg_roles AS role
WHERE CASE WHEN $1::name[] IS NULL THEN NOT starts_with(role.rolname, 'pg_') OR role.rolname = ANY ($2::name[])
    ELSE role.rolname = ANY ($1) END
UNION ALL
SELECT NULL, false, '{}', '{}', true, coalesce(has_schema_privilege('public', $3::text, 'USAGE'), true)
