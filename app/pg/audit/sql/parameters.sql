-- Who may set, for the whole server, a setting that names a program or a library. PostgreSQL 15 and later.
SELECT parname, coalesce(pg_get_userbyid(nullif(g.grantee, 0)), '') AS grantee,
    nullif(pg_get_userbyid(g.grantor), pg_get_userbyid(10)) AS grantor
FROM pg_parameter_acl, aclexplode(paracl) g
WHERE g.privilege_type = 'ALTER SYSTEM' AND g.grantee <> 10 AND parname ~ '^[a-z0-9_]+_(command|library|libraries)$'
ORDER BY 1, 2, 3
