-- What the role $1 has privileges on in this database that no level exists for, such as a foreign server.
SELECT pg_describe_object(classid, objid, 0) AS object
FROM pg_shdepend
WHERE refclassid = 'pg_authid'::regclass AND refobjid = (SELECT oid FROM pg_roles WHERE rolname = $1) AND deptype = 'a'
    AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
    AND classid::regclass::text IN ('pg_foreign_server', 'pg_foreign_data_wrapper', 'pg_language', 'pg_largeobject')
ORDER BY classid, objid
LIMIT 100
