-- What a decision about the objects ($1 catalogs, $2 OIDs) can bear on, one step away, and `how`.
-- Types and operators are stepping stones, and have no name here.
WITH source (catalog, oid) AS (SELECT * FROM ROWS FROM (unnest($1::text[]), unnest($2::oid[]))),
step AS (
    SELECT DISTINCT source.catalog AS from_catalog, source.oid AS from_oid, next.*
    FROM source, LATERAL (
        SELECT target.*
        FROM (
            SELECT DISTINCT classid::regclass::text AS class, objid, deptype
            FROM pg_depend WHERE refclassid = source.catalog::regclass AND refobjid = source.oid OFFSET 0
        ) d, LATERAL (
            SELECT 'pg_class', ev_class, CASE ev_type WHEN '1' THEN 'view' ELSE 'rule' END
            FROM pg_rewrite WHERE class = 'pg_rewrite' AND oid = objid
            UNION ALL
            SELECT 'pg_class', polrelid, 'uses' FROM pg_policy WHERE class = 'pg_policy' AND oid = objid
            UNION ALL
            SELECT 'pg_class', adrelid, 'uses' FROM pg_attrdef WHERE class = 'pg_attrdef' AND oid = objid
            UNION ALL
            SELECT 'pg_class', tgrelid, 'trigger'
            FROM pg_trigger WHERE class = 'pg_trigger' AND oid = objid AND NOT tgisinternal
            UNION ALL
            SELECT 'pg_class', indrelid, 'uses' FROM pg_index WHERE class = 'pg_class' AND indexrelid = objid
            UNION ALL
            SELECT
                CASE WHEN contypid = 0 THEN 'pg_class' ELSE 'pg_type' END,
                CASE WHEN contypid <> 0 THEN contypid WHEN contype = 'f' AND conrelid = source.oid THEN confrelid
                    ELSE conrelid END,
                CASE WHEN contype <> 'f' THEN 'uses' WHEN conrelid <> source.oid THEN 'referrer'
                    WHEN confdeltype = 'c' THEN 'cascade' ELSE 'referenced' END
            FROM pg_constraint WHERE class = 'pg_constraint' AND oid = objid
            UNION ALL
            SELECT class, objid, 'uses'
            WHERE class IN ('pg_class', 'pg_type', 'pg_operator') AND source.catalog <> 'pg_class'
            UNION ALL
            SELECT class, objid, 'body' WHERE class = 'pg_proc'
        ) target
        UNION ALL
        SELECT 'pg_class', inhparent, 'parent'
        FROM pg_inherits WHERE source.catalog = 'pg_class' AND inhrelid = source.oid
        UNION ALL
        SELECT 'pg_class', inhrelid, 'child'
        FROM pg_inherits WHERE source.catalog = 'pg_class' AND inhparent = source.oid
    ) next (catalog, oid, how)
    WHERE (next.catalog, next.oid) <> (source.catalog, source.oid)
)
SELECT step.*, (SELECT nspname::text FROM pg_namespace WHERE oid = named.namespace) AS schema, named.name, named.owner
FROM step LEFT JOIN LATERAL (
    SELECT relnamespace, relname::text, relowner FROM pg_class
    WHERE step.catalog = 'pg_class' AND oid = step.oid AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
        AND relpersistence <> 't'
    UNION ALL
    SELECT pronamespace, proname::text, proowner FROM pg_proc WHERE step.catalog = 'pg_proc' AND oid = step.oid
    OFFSET 0
) named (namespace, name, owner) ON true
WHERE named.name IS NOT NULL OR step.catalog IN ('pg_type', 'pg_operator')
