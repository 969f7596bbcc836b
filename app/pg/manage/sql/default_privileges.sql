-- What the role $1 will get on the objects that each creator makes later, in one schema or (null) in any.
SELECT
    pg_get_userbyid(defaclrole) AS creator,
    pg_has_role(session_user, defaclrole, 'USAGE') AS inherited,
    (SELECT nspname FROM pg_namespace WHERE oid = defaclnamespace) AS schema,
    CASE defaclobjtype
        WHEN 'r' THEN 'table' WHEN 'S' THEN 'sequence' WHEN 'f' THEN 'function' WHEN 'T' THEN 'type'
        WHEN 'n' THEN 'schema' WHEN 'L' THEN 'large object'
    END AS kind,
    array_agg(privilege_type) AS privileges
FROM pg_default_acl, aclexplode(nullif(defaclacl, '{}'))
WHERE grantee <> defaclrole AND grantee = (SELECT oid FROM pg_roles WHERE rolname = $1)
GROUP BY defaclrole, defaclnamespace, defaclobjtype
