-- `functions` can do no more than their caller could. `relations` are all on which a statement might call a function
-- of the database's own, and perhaps more: whatever depends on one, or has a part that does.
WITH RECURSIVE reached (catalog, oid) AS (
    SELECT tableoid, oid FROM pg_proc WHERE oid >= 16384
    UNION
    SELECT next.* FROM reached, LATERAL (
        SELECT classid, objid FROM pg_depend WHERE refclassid = catalog AND refobjid = reached.oid
        UNION ALL
        SELECT refclassid, refobjid FROM pg_depend
        WHERE classid = catalog AND objid = reached.oid AND deptype IN ('a', 'i')
        OFFSET 0
    ) AS next
)
SELECT
    ARRAY(
        SELECT pg_proc.oid FROM pg_proc JOIN pg_language ON pg_language.oid = prolang
        WHERE pg_proc.oid >= 16384 AND lanpltrusted AND NOT prosecdef
    ) AS functions,
    ARRAY(SELECT oid FROM reached WHERE catalog = 'pg_class'::regclass) AS relations
