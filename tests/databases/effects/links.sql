-- What leans on what: (the kind of link, the names of the one, the names of the other).
WITH named AS (
    SELECT 'pg_class'::regclass AS catalog, c.oid, ARRAY[nspname, relname] AS path, relkind
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid >= 16384 AND relkind NOT IN ('i', 'I')
    UNION ALL
    SELECT 'pg_proc', p.oid, ARRAY[nspname, proname], 'F'
    FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE p.oid >= 16384
), parts (link, catalog, oid, whole) AS (
    SELECT 'view', 'pg_rewrite'::regclass, oid, ev_class FROM pg_rewrite WHERE rulename = '_RETURN'
    UNION ALL SELECT 'rule', 'pg_rewrite', oid, ev_class FROM pg_rewrite WHERE rulename <> '_RETURN'
    UNION ALL SELECT 'policy', 'pg_policy', oid, polrelid FROM pg_policy
    UNION ALL SELECT 'sequence', 'pg_attrdef', oid, adrelid FROM pg_attrdef
    UNION ALL SELECT 'foreign key', 'pg_constraint', oid, conrelid FROM pg_constraint
    UNION ALL SELECT 'foreign key', 'pg_constraint', oid, confrelid FROM pg_constraint
    UNION ALL SELECT 'function', 'pg_trigger', oid, tgrelid FROM pg_trigger WHERE NOT tgisinternal
)
SELECT CASE WHEN other.relkind <> 'F' THEN link WHEN link = 'policy' THEN 'policy function' ELSE 'function' END,
    one.path, other.path
FROM parts
JOIN pg_depend ON (classid, objid) = (parts.catalog, parts.oid)
JOIN named one ON one.oid = whole
JOIN named other ON (other.catalog, other.oid) = (refclassid, refobjid) AND other.oid <> whole
UNION
SELECT link, one.path, other.path
FROM pg_inherits,
    LATERAL (VALUES ('partition', inhrelid, inhparent), ('parent', inhparent, inhrelid)) AS pair (link, a, b)
JOIN named one ON one.oid = a
JOIN named other ON other.oid = b
UNION
-- A body that is text leaves no dependency. Each of the world's bodies is one statement.
SELECT CASE WHEN prosecdef THEN 'definer ' ELSE 'invoker ' END || lower(coalesce(verb, 'select')), one.path, other.path
FROM pg_proc p
JOIN named one ON (one.catalog, one.oid) = ('pg_proc'::regclass, p.oid),
    concat(prosrc, pg_get_function_sqlbody(p.oid)) AS body,
    LATERAL (SELECT substring(body FROM '(INSERT|UPDATE|DELETE) ')) AS found (verb),
    named other
WHERE strpos(body, replace(other.path[2], '"', '""')) > 0
