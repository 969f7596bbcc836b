-- This database, its schemas and their relations, with every direct privilege. PostgreSQL's own schemas are left out.
-- $1 kinds; and where they are not null, $2 a schema, $3 a name, $4 OIDs.
WITH object (kind, oid, schema, name, owner, acl) AS (
    SELECT 'database', oid, NULL::name, datname, datdba, coalesce(datacl, acldefault('d', datdba))
    FROM pg_database WHERE datname = current_database()
    UNION ALL
    SELECT 'schema', oid, nspname, nspname, nspowner, coalesce(nspacl, acldefault('n', nspowner)) FROM pg_namespace
    UNION ALL
    SELECT
        CASE WHEN relkind = 'S' THEN 'sequence' WHEN relkind IN ('v', 'm') THEN 'view' ELSE 'table' END,
        pg_class.oid, nspname, relname, relowner,
        coalesce(relacl, acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner))
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'f', 'v', 'm', 'S')
)
SELECT
    kind, oid, schema, name,
    pg_get_userbyid(owner) AS owner,
    pg_has_role(session_user, owner, 'USAGE') AS inherited,
    pg_has_role(session_user, owner, :SET) AS settable,
    EXISTS (
        SELECT FROM aclexplode(acl)
        WHERE is_grantable AND grantee <> owner AND pg_has_role(session_user, grantee, 'USAGE')
    ) AS holds_grant_option,
    (
        SELECT coalesce(json_agg(json_build_array(
            pg_get_userbyid(nullif(grantee, 0)), pg_get_userbyid(grantor), privilege_type, is_grantable, attname
        )), '[]')
        FROM (
            SELECT object.acl, NULL::name
            UNION ALL
            SELECT attacl, attname FROM pg_attribute
            WHERE kind IN ('table', 'view') AND attrelid = object.oid AND cardinality(attacl) > 0 AND NOT attisdropped
        ) AS part (acl, attname), aclexplode(nullif(part.acl, '{}'))
    ) AS privileges
FROM (SELECT kind, oid, schema, name, owner, nullif(acl, '{}') AS acl FROM object) AS object
WHERE kind = ANY ($1::text[])
    AND (schema IS NULL OR schema <> 'information_schema' AND NOT starts_with(schema, 'pg_'))
    AND ($2::name IS NULL OR schema = $2)
    AND ($3::name IS NULL OR name = $3)
    AND ($4::oid[] IS NULL OR oid = ANY ($4))
ORDER BY schema, name
