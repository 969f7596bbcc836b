-- What runs as the role $1, and the policies and default privileges that cannot outlive it.
WITH role AS (SELECT oid FROM pg_roles WHERE rolname = $1)
SELECT 'view' AS kind, nspname::text AS schema, relname::text AS name, NULL AS detail, '{}'::text[] AS privileges
FROM role, pg_class JOIN pg_namespace n ON n.oid = relnamespace
WHERE relowner = role.oid AND relkind IN ('v', 'm') AND NOT EXISTS (
    SELECT FROM pg_options_to_table(reloptions)
    WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END
)
UNION ALL
SELECT 'function', nspname, proname, oidvectortypes(proargtypes), '{}'
FROM role, pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE proowner = role.oid AND prosecdef
UNION ALL
SELECT 'policy', nspname, relname, polname::text, '{}'
FROM role, pg_policy JOIN pg_class c ON c.oid = polrelid JOIN pg_namespace n ON n.oid = relnamespace
WHERE polroles <@ ARRAY[role.oid]
UNION ALL
SELECT
    CASE defaclobjtype
        WHEN 'r' THEN 'tables' WHEN 'S' THEN 'sequences' WHEN 'f' THEN 'functions' WHEN 'T' THEN 'types'
        WHEN 'n' THEN 'schemas' ELSE 'large objects'
    END,
    (SELECT nspname FROM pg_namespace WHERE oid = defaclnamespace), pg_get_userbyid(defaclrole),
    CASE grantee WHEN 0 THEN '' ELSE pg_get_userbyid(grantee)::text END,
    array_remove(array_agg(privilege_type ORDER BY privilege_type), NULL)
FROM role, pg_default_acl LEFT JOIN LATERAL aclexplode(nullif(defaclacl, '{}')) ON grantee <> defaclrole
WHERE role.oid IN (defaclrole, grantee)
GROUP BY defaclobjtype, defaclnamespace, defaclrole, grantee
ORDER BY 1, 2, 3, 4
