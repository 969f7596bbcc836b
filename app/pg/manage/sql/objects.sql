-- This database, its schemas and what they hold, with every direct privilege. PostgreSQL's own schemas are left out.
-- Every table has two types, so a type counts only once its privileges have been changed.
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
    UNION ALL
    SELECT 'function', pg_proc.oid, nspname, proname, proowner, coalesce(proacl, acldefault('f', proowner))
    FROM pg_proc JOIN pg_namespace ON pg_namespace.oid = pronamespace
    UNION ALL
    SELECT 'type', pg_type.oid, nspname, typname, typowner, typacl
    FROM pg_type JOIN pg_namespace ON pg_namespace.oid = typnamespace
    WHERE typacl IS NOT NULL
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
    ) AS privileges,
    CASE WHEN kind = 'function' THEN (
        SELECT json_build_array(
            oidvectortypes(proargtypes),
            ARRAY(
                SELECT json_build_array(
                    (SELECT nspname FROM pg_namespace WHERE oid = element.typnamespace),
                    element.typname, element.oid <> given.oid
                )
                FROM unnest(proargtypes::oid[]) WITH ORDINALITY AS argument (oid, position)
                JOIN pg_type AS given ON given.oid = argument.oid
                JOIN pg_type AS element ON element.oid
                    = CASE WHEN given.typarray = 0 AND given.typelem <> 0 THEN given.typelem ELSE given.oid END
                ORDER BY position
            ),
            NOT prosecdef AND (SELECT lanpltrusted FROM pg_language WHERE oid = prolang)
        )
        FROM pg_proc WHERE oid = object.oid
    ) END AS routine
FROM (SELECT kind, oid, schema, name, owner, nullif(acl, '{}') AS acl FROM object) AS object
WHERE kind = ANY ($1::text[])
    AND (schema IS NULL OR schema <> 'information_schema' AND NOT starts_with(schema, 'pg_'))
    AND ($2::name IS NULL OR schema = $2)
    AND ($3::name IS NULL OR name = $3)
    AND ($4::oid[] IS NULL OR oid = ANY ($4))
ORDER BY schema, name, oid
