-- The relations and functions in the schemas $1 that the roles $2 (0: PUBLIC) own or hold anything on; with $3, all.
-- At most $5, and first those of the roles $4. Also what looks up a name in one of the schemas $6: a function's body,
-- or the check of a foreign key whose operator is there.
WITH keyed (oid) AS (
    SELECT unnest(ARRAY[conrelid, confrelid]) FROM pg_constraint
    WHERE contype = 'f' AND conpfeqop && ARRAY(
        SELECT o.oid FROM pg_operator o JOIN pg_namespace n ON n.oid = oprnamespace WHERE nspname = ANY ($6::text[])
    )
),
object (kind, oid, namespace, name, owner, acl, names_schema) AS (
    SELECT 'relation', oid, relnamespace, relname, relowner, relacl, oid IN (TABLE keyed)
    FROM pg_class
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND (relnamespace = ANY ($1::oid[]) OR oid IN (TABLE keyed))
    UNION ALL
    SELECT 'function', oid, pronamespace, proname, proowner, coalesce(proacl, acldefault('f', proowner)), names_schema
    FROM pg_proc, LATERAL (
        SELECT oid >= 16384 AND EXISTS (
            SELECT FROM unnest($6::text[]) name
            WHERE strpos(lower(concat(prosrc, proconfig) COLLATE "C"), lower(replace(name, '"', '""') COLLATE "C")) > 0
        )
    ) body (names_schema)
    WHERE pronamespace = ANY ($1) OR names_schema
)
SELECT kind, object.oid, nspname::text AS schema, name::text, owner
FROM object JOIN pg_namespace n ON n.oid = namespace, LATERAL (
    SELECT ARRAY[owner, nspowner] || ARRAY(
        SELECT grantee FROM aclexplode(nullif(acl, '{}'))
        UNION ALL
        SELECT grantee FROM pg_attribute, aclexplode(nullif(attacl, '{}'))
        WHERE kind = 'relation' AND attrelid = object.oid AND attnum > 0 AND attacl IS NOT NULL
    )
    OFFSET 0
) held (holders)
WHERE $3 OR names_schema OR holders && $2::oid[]
ORDER BY holders && $4::oid[] DESC, kind DESC, nspname, name
LIMIT $5
