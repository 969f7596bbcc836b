-- A page of the relations that users made: the $2 that follow OID $1.
-- Nothing here opens a relation, as pg_get_expr and pg_get_viewdef do, so no table is locked.
SELECT c.oid, json_build_object(
    'kind', c.relkind,
    'path', ARRAY[n.nspname, c.relname],
    'owner', pg_get_userbyid(c.relowner),
    'acl', coalesce(c.relacl, acldefault(CASE c.relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", c.relowner))::text,
    'populated', c.relispopulated,
    'columns', columns.acls,
    'delegated', CASE WHEN columns.acls IS NOT NULL OR strpos(c.relacl::text, '*') > 0 THEN (
        SELECT json_agg(json_build_array(
            pg_get_userbyid(g.grantor), coalesce(pg_get_userbyid(nullif(g.grantee, 0)), ''), g.privilege_type, a.name
        ))
        FROM (
            SELECT NULL, c.relacl
            UNION ALL
            SELECT attname, attacl FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped
        ) a (name, acl), aclexplode(a.acl) g
        WHERE g.grantor <> c.relowner
    ) END,
    'row_security', c.relrowsecurity,
    'forced', c.relforcerowsecurity,
    -- Of a condition, all that matters is whether it is a constant.
    'policies', (
        SELECT json_agg(json_build_array(
            polcmd, polpermissive, ARRAY(SELECT coalesce(pg_get_userbyid(nullif(r, 0)), '') FROM unnest(polroles) r),
            CASE WHEN starts_with(polqual, '{CONST ') THEN polqual::text ELSE left(polqual, 0) END,
            CASE WHEN starts_with(polwithcheck, '{CONST ') THEN polwithcheck::text ELSE left(polwithcheck, 0) END
        ))
        FROM pg_policy WHERE polrelid = c.oid
    ),
    'parents', ARRAY(SELECT inhparent::int8 FROM pg_inherits WHERE inhrelid = c.oid),
    'invoker', (
        SELECT option_value::bool FROM pg_options_to_table(c.reloptions) WHERE option_name = 'security_invoker'
    ),
    'mentions', CASE WHEN c.relkind IN ('v', 'm') THEN ARRAY(
        SELECT DISTINCT d.refobjid::int8
        FROM pg_rewrite r, LATERAL (
            SELECT * FROM pg_depend WHERE classid = 'pg_rewrite'::regclass AND objid = r.oid OFFSET 0
        ) d
        WHERE r.ev_class = c.oid AND r.ev_type = '1' AND d.refclassid = 'pg_class'::regclass AND d.refobjid <> c.oid
    ) END,
    'used_by_oid', EXISTS (
        SELECT FROM (
            SELECT * FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = c.oid OFFSET 0
        ) d
        WHERE d.deptype IN ('n', 'i') AND (
            c.relkind = 'S' AND d.deptype = 'n' OR d.classid = 'pg_proc'::regclass
            OR d.classid = 'pg_policy'::regclass AND (SELECT polrelid FROM pg_policy WHERE oid = d.objid) <> c.oid
        )
    ),
    'has_defaults', columns.defaults,
    'has_code', c.relhastriggers OR c.relchecks > 0 OR c.relhasrules AND c.relkind <> 'v' OR columns.computed,
    'replaces_writes', c.relkind = 'v' AND (
        c.relhastriggers OR EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1' OFFSET 0)
    )
)::text
FROM (
    SELECT * FROM pg_class
    WHERE oid > $1::int8::oid AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND relpersistence <> 't'
    ORDER BY oid LIMIT $2
) c
JOIN pg_namespace n ON n.oid = c.relnamespace,
LATERAL (
    SELECT json_object_agg(attname, attacl::text) FILTER (WHERE attacl IS NOT NULL AND attnum > 0),
        bool_or(atthasdef), bool_or(attgenerated <> '' OR atttypid >= 16384)
    FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped
) columns (acls, defaults, computed)
ORDER BY c.oid
