-- What the role $1 owns, and all that depends on it inside other databases, which can only be counted from here.
-- Default privileges and user mappings are settings of the role's own, which no heir can take.
WITH here AS (SELECT oid FROM pg_database WHERE datname = current_database())
SELECT
    CASE
        WHEN dbid NOT IN (0, here.oid) THEN 'elsewhere'
        WHEN dbid = 0 AND (classid, objid) <> ('pg_database'::regclass::oid, here.oid) THEN 'owned_outside'
        ELSE 'owned'
    END AS how,
    (SELECT datname FROM pg_database WHERE oid = dbid) AS database,
    CASE WHEN dbid IN (0, here.oid) THEN pg_describe_object(classid, objid, 0) END AS object
FROM pg_shdepend, here
WHERE refclassid = 'pg_authid'::regclass AND refobjid = (SELECT oid FROM pg_roles WHERE rolname = $1)
    AND (dbid NOT IN (0, here.oid) OR deptype = 'o' AND classid::regclass::text NOT IN ('pg_default_acl', 'pg_user_mapping'))
ORDER BY 1, 2, 3
