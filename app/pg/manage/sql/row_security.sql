-- Row security on the table $1, and the policy named $2.
SELECT
    relrowsecurity AS enabled,
    relforcerowsecurity AS forced,
    (
        SELECT min(attname::text) FROM pg_depend JOIN pg_attribute ON (attrelid, attnum) = (refobjid, refobjsubid)
        WHERE classid = 'pg_policy'::regclass AND objid = policy.oid AND refobjid = $1
    ) AS column,
    policy.oid IS NOT NULL AS present,
    obj_description(policy.oid, 'pg_policy') AS comment,
    EXISTS (SELECT FROM pg_policy WHERE polrelid = $1 AND polname <> $2) AS has_others,
    ARRAY(SELECT polname::text FROM pg_policy WHERE polrelid = $1 AND polname <> $2 AND polpermissive) AS permissive,
    ARRAY(
        SELECT rolname::text FROM pg_roles
        WHERE rolbypassrls AND NOT rolsuper AND has_any_column_privilege(oid, $1, 'SELECT, INSERT, UPDATE')
    ) AS bypassing
FROM pg_class LEFT JOIN pg_policy AS policy ON polrelid = pg_class.oid AND polname = $2
WHERE pg_class.oid = $1
