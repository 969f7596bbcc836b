-- What depends on the role $1, anywhere on the server. Objects inside other databases can only be counted from here.
-- Default privileges and user mappings are settings of the role's own, which no heir can take.
WITH here AS (SELECT oid FROM pg_database WHERE datname = current_database())
SELECT
    CASE
        WHEN dbid NOT IN (0, here.oid) THEN 'elsewhere'
        WHEN deptype = 'a' AND classid = 'pg_database'::regclass AND objid <> here.oid
            AND NOT pg_has_role(session_user, (SELECT datdba FROM pg_database WHERE oid = objid), 'USAGE')
            THEN 'granted_outside'
        WHEN deptype <> 'o' THEN 'mentioned'
        WHEN dbid = 0 AND (classid, objid) <> ('pg_database'::regclass::oid, here.oid) THEN 'owned_outside'
        ELSE 'owned'
    END AS how,
    (SELECT datname FROM pg_database WHERE oid = dbid) AS database,
    CASE WHEN dbid IN (0, here.oid) THEN pg_describe_object(classid, objid, 0) END AS object,
    CASE WHEN dbid IN (0, here.oid) AND classid::regclass::text IN ('pg_class', 'pg_namespace', 'pg_database')
        THEN objid END AS oid
FROM pg_shdepend, here
WHERE refclassid = 'pg_authid'::regclass AND refobjid = (SELECT oid FROM pg_roles WHERE rolname = $1)
    AND NOT (dbid = here.oid AND classid::regclass::text IN ('pg_default_acl', 'pg_user_mapping'))
ORDER BY 1, 2, 3
