-- What each role's later objects will start with, in one schema or ('') anywhere.
SELECT
    pg_get_userbyid(defaclrole) AS creator,
    coalesce(nspname, '') AS schema,
    CASE defaclobjtype
        WHEN 'r' THEN 'table' WHEN 'S' THEN 'sequence' WHEN 'f' THEN 'function' WHEN 'T' THEN 'type' ELSE 'schema'
    END AS kind,
    array_to_string(defaclacl, ' ') AS acl
FROM pg_default_acl
LEFT JOIN pg_namespace ON pg_namespace.oid = defaclnamespace
WHERE defaclobjtype IN ('r', 'S', 'f', 'T', 'n')
    AND (nspname IS NULL OR nspname <> 'information_schema' AND NOT starts_with(nspname, 'pg_'))
