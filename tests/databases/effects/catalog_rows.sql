-- All that a management call may change: (kind, schema, name, its state as text).
SELECT 'relation', nspname, relname, (
    relowner::regrole, relacl, relrowsecurity,
    ARRAY(SELECT (attnum, attacl) FROM pg_attribute WHERE attrelid = c.oid AND attacl IS NOT NULL ORDER BY attnum),
    ARRAY(SELECT (polname, polroles, polqual) FROM pg_policy WHERE polrelid = c.oid ORDER BY polname)
)::text
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE c.oid >= 16384 AND relkind IN ('r', 'p', 'v', 'm', 'S')
UNION ALL
SELECT 'function', nspname, proname, (proowner::regrole, proacl)::text
FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE p.oid >= 16384
UNION ALL
SELECT 'schema', nspname, NULL, (nspowner::regrole, nspacl)::text FROM pg_namespace
UNION ALL
SELECT 'database', NULL, NULL, (datdba::regrole, datacl)::text FROM pg_database WHERE datname = current_database()
UNION ALL
SELECT 'role', NULL, rolname, (
    a, ARRAY(SELECT to_jsonb(m) - 'oid' FROM pg_auth_members m WHERE member = a.oid ORDER BY roleid, grantor)
)::text
FROM pg_authid a
UNION ALL
SELECT 'defaults', NULL, NULL, string_agg(d::text, '' ORDER BY oid) FROM pg_default_acl d
