-- How many levels lie below each resource of $1, leaving out branches that start at another of them.
WITH RECURSIVE below (top, name, depth) AS (
    SELECT name COLLATE "C", name COLLATE "C", 0 FROM unnest($1::text[]) AS name
    UNION ALL
    SELECT below.top, child.name, below.depth + 1
    FROM below JOIN grantline.resources AS child ON child.parent = below.name
    WHERE NOT EXISTS (SELECT FROM unnest($1::text[]) AS moved WHERE moved = child.name)
)
SELECT top, max(depth) FROM below GROUP BY top
