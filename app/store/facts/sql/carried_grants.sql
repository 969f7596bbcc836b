-- The grants of custom roles at or below each resource of $1, less those whose role's home moves with them.
-- A branch that starts at another resource of $1 belongs to that one.
WITH RECURSIVE below (top, name, path) AS (
    SELECT name COLLATE "C", name COLLATE "C", ARRAY[name COLLATE "C"] FROM unnest($1::text[]) AS name
    UNION ALL
    SELECT below.top, child.name, below.path || child.name
    FROM below JOIN grantline.resources AS child ON child.parent = below.name
    WHERE NOT EXISTS (SELECT FROM unnest($1::text[]) AS moved WHERE moved = child.name)
)
SELECT below.top, grants.* FROM below JOIN grantline.grants ON grants.resource = below.name
WHERE strpos(role, '@') > 0 AND substr(role, strpos(role, '@') + 1) <> ALL (below.path)
