-- The relations with the schemas $1 and the names $2. OFFSET 0 keeps the subquery an index lookup for each.
SELECT c.oid FROM ROWS FROM (unnest($1::name[]), unnest($2::name[])) q (schema, name), LATERAL (
    SELECT oid FROM pg_class
    WHERE relname = q.name AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = q.schema) OFFSET 0
) c
