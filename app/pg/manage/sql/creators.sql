-- The roles that can create something in the schemas $1 or, if $2, a schema.
SELECT rolname AS name, rolsuper AS superuser, pg_has_role(session_user, oid, 'USAGE') AS inherited
FROM pg_roles
WHERE NOT starts_with(rolname, 'pg_') AND (
    $2 AND has_database_privilege(oid, current_database(), 'CREATE')
    OR EXISTS (SELECT FROM unnest($1::oid[]) AS schema WHERE has_schema_privilege(pg_roles.oid, schema, 'CREATE'))
)
ORDER BY rolname
