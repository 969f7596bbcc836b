-- What the schema $1 holds that has an owner of its own. Indexes, and the sequences of serial and identity columns,
-- follow their table; what an extension brought stays with it.
WITH held (catalog, oid, keyword, owner) AS (
    SELECT tableoid, oid, 'TABLE', relowner FROM pg_class
    WHERE relnamespace = $1 AND (relkind IN ('r', 'p', 'f', 'v', 'm') OR relkind = 'S' AND NOT EXISTS (
        SELECT FROM pg_depend
        WHERE classid = 'pg_class'::regclass AND objid = pg_class.oid AND refclassid = classid AND deptype IN ('a', 'i')
    ))
    UNION ALL
    SELECT tableoid, oid, 'ROUTINE', proowner FROM pg_proc WHERE pronamespace = $1
    UNION ALL
    SELECT tableoid, oid, 'TYPE', typowner FROM pg_type
    WHERE typnamespace = $1
        AND (typtype IN ('d', 'e', 'r') OR (SELECT relkind FROM pg_class WHERE oid = typrelid) = 'c')
)
SELECT
    keyword, named.type AS kind, named.identity,
    pg_get_userbyid(owner) AS owner,
    pg_has_role(session_user, owner, 'USAGE') AS inherited,
    pg_has_role(session_user, owner, :SET) AS settable
FROM held, pg_identify_object(catalog, oid, 0) AS named
WHERE NOT EXISTS (SELECT FROM pg_depend WHERE classid = catalog AND objid = held.oid AND deptype = 'e')
ORDER BY named.identity
