-- The objects of the kinds in $1, as [kind, schema, name, argument types]. With $2, only those of that schema;
-- without, none of PostgreSQL's own schemas.
WITH schema AS (
    SELECT oid, nspname FROM pg_namespace
    WHERE CASE WHEN $2 = '' THEN nspname !~ '^pg_' AND nspname <> 'information_schema' ELSE nspname::text = $2 END
)
SELECT coalesce(json_agg(object), '[]')::text FROM (
    SELECT json_build_array('role', '', rolname, NULL) FROM pg_roles WHERE 'role' = ANY ($1::text[])
    UNION ALL
    SELECT json_build_array('schema', nspname, '', NULL) FROM schema WHERE 'schema' = ANY ($1)
    UNION ALL
    SELECT json_build_array('relation', nspname, relname, NULL)
    FROM pg_class JOIN schema ON schema.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND 'relation' = ANY ($1) OR relkind = 'S' AND 'sequence' = ANY ($1)
    UNION ALL
    SELECT json_build_array('function', nspname, proname, ARRAY(
        SELECT json_build_array(nullif(space.nspname, 'pg_catalog'), element.typname, element.oid <> given.oid)
        FROM unnest(proargtypes::oid[]) WITH ORDINALITY AS argument (oid, position)
        JOIN pg_type AS given ON given.oid = argument.oid
        JOIN pg_type AS element
            ON element.oid = CASE WHEN given.typarray = 0 AND given.typelem <> 0 THEN given.typelem ELSE given.oid END
        JOIN pg_namespace AS space ON space.oid = element.typnamespace
        ORDER BY position
    ))
    FROM pg_proc JOIN schema ON schema.oid = pronamespace WHERE 'function' = ANY ($1)
) AS found (object)
