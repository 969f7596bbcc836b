-- What bears on access to this database, and has no place in a privilege file. No setting's value is read.
WITH here AS (SELECT oid FROM pg_database WHERE datname = current_database())
SELECT DISTINCT CASE classid
    WHEN 'pg_largeobject'::regclass THEN 'privileges on large objects'
    ELSE 'privileges on ' || pg_describe_object(classid, objid, 0)
END
FROM pg_shdepend
WHERE deptype = 'a' AND dbid IN (0, (TABLE here)) AND CASE classid
    WHEN 'pg_database'::regclass THEN false
    WHEN 'pg_auth_members'::regclass THEN false  -- a membership's grantor, which is no privilege
    WHEN 'pg_default_acl'::regclass THEN (
        SELECT defaclobjtype NOT IN ('r', 'S', 'f', 'T', 'n') FROM pg_default_acl WHERE oid = objid
    )
    WHEN 'pg_type'::regclass THEN objid < 16384 OR NOT (
        SELECT typtype IN ('d', 'e', 'r') OR EXISTS (SELECT FROM pg_class WHERE oid = typrelid AND relkind = 'c')
        FROM pg_type WHERE oid = objid
    )
    WHEN 'pg_namespace'::regclass THEN objid < 16384 AND (SELECT nspname <> 'public' FROM pg_namespace WHERE oid = objid)
    ELSE objid < 16384 OR classid NOT IN ('pg_class'::regclass, 'pg_proc'::regclass)
END
UNION ALL
SELECT 'row security and its policies, on tables in schema ' || quote_ident(nspname) FROM pg_namespace
WHERE oid IN (SELECT relnamespace FROM pg_class WHERE relrowsecurity OR oid IN (SELECT polrelid FROM pg_policy))
UNION ALL
SELECT 'the owners and the first privileges of what the extension ' || quote_ident(extname) || ' brought'
FROM pg_extension WHERE extname <> 'plpgsql'
UNION ALL
SELECT 'the expiry or the connection limit of role ' || quote_ident(rolname) FROM pg_roles
WHERE rolconnlimit <> -1 OR rolvaliduntil < 'infinity'
UNION ALL
SELECT DISTINCT 'the settings of role ' || quote_ident(pg_get_userbyid(setrole)) FROM pg_db_role_setting
WHERE setrole <> 0 AND setdatabase IN (0, (TABLE here))
