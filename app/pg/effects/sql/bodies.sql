-- The database's own functions whose text holds one of the names $1 (null: all of them), and the functions $2.
-- pg_depend knows what a body uses only if it is BEGIN ATOMIC. Such a body gives just its commands here, since
-- printing it would wait for a lock on each of its tables.
SELECT p.oid, (SELECT nspname::text FROM pg_namespace WHERE oid = pronamespace) AS schema, proname::text AS name,
    proowner AS owner, prosecdef AS definer,
    CASE WHEN prosqlbody IS NULL THEN prosrc ELSE array_to_string(ARRAY(
        SELECT verb FROM unnest('{select,update,insert,delete}'::text[]) WITH ORDINALITY command (verb, number)
        WHERE strpos(prosqlbody::text, ':commandType ' || number) > 0
    ), ' ') END AS text
FROM pg_proc p
WHERE p.oid >= 16384 AND prolang NOT IN (SELECT oid FROM pg_language WHERE lanname IN ('c', 'internal'))
    AND (
        p.oid = ANY ($2::oid[])
        OR prosqlbody IS NULL AND (
            $1::text[] IS NULL
            OR EXISTS (SELECT FROM unnest($1) name WHERE strpos(lower(prosrc COLLATE "C"), lower(name COLLATE "C")) > 0)
        )
    )
