-- Those of the tables $1 that have no row security, though a table above them has.
WITH RECURSIVE family (child, ancestor) AS (
    SELECT inhrelid, inhparent FROM pg_inherits WHERE inhrelid = ANY ($1::oid[])
    UNION
    SELECT child, inhparent FROM family JOIN pg_inherits ON inhrelid = ancestor
)
SELECT DISTINCT ON (child) child, nspname AS schema, above.relname AS name
FROM family
JOIN pg_class AS own ON own.oid = child AND NOT own.relrowsecurity
JOIN pg_class AS above ON above.oid = ancestor AND above.relrowsecurity
JOIN pg_namespace ON pg_namespace.oid = above.relnamespace
ORDER BY child, ancestor
