-- This database and all in it that has an owner and an access list, less PostgreSQL's own schemas. With $1, those OIDs.
WITH object (kind, catalog, oid, namespace, name, owner, acl) AS (
    SELECT 'database', tableoid, oid, 0::oid, datname, datdba, coalesce(datacl, acldefault('d', datdba))
    FROM pg_database WHERE datname = current_database()
    UNION ALL
    SELECT 'schema', tableoid, oid, oid, nspname, nspowner, coalesce(nspacl, acldefault('n', nspowner)) FROM pg_namespace
    UNION ALL
    SELECT
        CASE relkind WHEN 'S' THEN 'sequence' ELSE 'table' END, tableoid, oid, relnamespace, relname, relowner,
        coalesce(relacl, acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner))
    FROM pg_class WHERE relkind IN ('r', 'p', 'f', 'v', 'm', 'S')
    UNION ALL
    SELECT 'function', tableoid, oid, pronamespace, proname, proowner, coalesce(proacl, acldefault('f', proowner))
    FROM pg_proc
    UNION ALL
    SELECT 'type', tableoid, oid, typnamespace, typname, typowner, coalesce(typacl, acldefault('T', typowner))
    FROM pg_type
    WHERE typtype IN ('d', 'e', 'r') OR typrelid IN (SELECT oid FROM pg_class WHERE relkind = 'c')
)
SELECT
    kind, object.oid, coalesce(nspname, '') AS schema, name,
    pg_get_userbyid(owner) AS owner,
    array_to_string(acl, ' ') AS acl,
    member.objid IS NOT NULL AS of_extension,
    CASE WHEN member.objid IS NOT NULL THEN array_to_string(coalesce(
        (SELECT initprivs FROM pg_init_privs WHERE objoid = object.oid AND classoid = catalog AND objsubid = 0),
        acldefault(CASE kind WHEN 'table' THEN 'r' WHEN 'sequence' THEN 's' WHEN 'function' THEN 'f'
            WHEN 'type' THEN 'T' ELSE 'n' END::"char", owner)
    ), ' ') END AS initial_acl,
    CASE kind WHEN 'table' THEN (
        SELECT json_object_agg(attname, array_to_string(attacl, ' ') ORDER BY attnum) FROM pg_attribute
        WHERE attrelid = object.oid AND cardinality(attacl) > 0 AND NOT attisdropped
    ) END AS column_acls,
    CASE kind
        WHEN 'table' THEN ARRAY(SELECT inhparent FROM pg_inherits WHERE inhrelid = object.oid)
        WHEN 'sequence' THEN ARRAY(
            SELECT refobjid FROM pg_depend
            WHERE classid = catalog AND objid = object.oid AND refclassid = catalog AND deptype IN ('a', 'i')
        )
    END AS part_of,
    CASE kind WHEN 'function' THEN (
        SELECT json_agg(json_build_array(nullif(home.nspname, 'pg_catalog'), base.typname, base.oid <> type) ORDER BY n)
        FROM pg_proc, unnest(proargtypes::oid[]) WITH ORDINALITY AS argument (type, n)
        JOIN pg_type AS given ON given.oid = type
        LEFT JOIN pg_type AS element ON element.oid = given.typelem AND element.typarray = type
        JOIN pg_type AS base ON base.oid = coalesce(element.oid, type)
        JOIN pg_namespace AS home ON home.oid = base.typnamespace
        WHERE pg_proc.oid = object.oid
    ) END AS arguments
FROM object
LEFT JOIN pg_namespace ON pg_namespace.oid = namespace
LEFT JOIN pg_depend AS member ON member.classid = catalog AND member.objid = object.oid AND member.deptype = 'e'
WHERE (kind = 'database' OR nspname <> 'information_schema' AND NOT starts_with(nspname, 'pg_'))
    AND ($1::oid[] IS NULL OR object.oid IN (SELECT unnest($1)))
