-- A page of the functions that bear on the audit: the $2 that follow OID $1. $3 names the built-in ones among them.
SELECT p.oid, json_build_object(
    'path', ARRAY[n.nspname, p.proname],
    'signature', oidvectortypes(p.proargtypes),
    'owner', pg_get_userbyid(p.proowner),
    'acl', coalesce(p.proacl, acldefault('f', p.proowner))::text,
    'delegated', (
        SELECT json_agg(json_build_array(
            pg_get_userbyid(grantor), coalesce(pg_get_userbyid(nullif(grantee, 0)), ''), privilege_type, NULL
        ))
        FROM aclexplode(p.proacl) WHERE grantor <> p.proowner
    ),
    'definer', p.prosecdef,
    'language', l.lanname,
    'returns', (SELECT typname FROM pg_type WHERE oid = p.prorettype AND typtype = 'p'),
    'search_path', (
        SELECT substr(entry, 13) FROM unnest(p.proconfig) entry WHERE starts_with(entry, 'search_path=')
    ),
    'source', CASE WHEN p.prosecdef OR l.lanname IN ('c', 'internal') THEN p.prosrc ELSE '' END,
    -- A body in standard SQL is bound when it is made, though the functions that it calls need not be.
    'bound', p.prosqlbody IS NOT NULL AND NOT EXISTS (
        SELECT FROM pg_depend
        WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND refclassid = 'pg_proc'::regclass OFFSET 0
    ),
    'used_by_oid', EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_proc'::regclass AND refobjid = p.oid OFFSET 0)
)::text
FROM (
    SELECT * FROM pg_proc
    WHERE oid > $1::int8::oid AND (
        oid >= 16384 AND proacl IS NOT NULL OR prosecdef
        OR proname = ANY ($3::name[]) AND pronamespace = 'pg_catalog'::regnamespace
    )
    ORDER BY oid LIMIT $2
) p
JOIN pg_namespace n ON n.oid = p.pronamespace
JOIN pg_language l ON l.oid = p.prolang
ORDER BY p.oid
