-- The roles that can create something in each of the schemas $1, or ('') a schema.
SELECT place, ARRAY(
    SELECT rolname FROM pg_roles
    WHERE NOT starts_with(rolname, 'pg_') AND CASE place
        WHEN '' THEN has_database_privilege(oid, current_database(), 'CREATE')
        ELSE has_schema_privilege(oid, place, 'CREATE')
    END
) AS creators
FROM unnest($1::text[]) AS place
