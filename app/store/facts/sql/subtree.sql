-- The resource $1, if it is registered, and all that lie below it.
WITH RECURSIVE below (name) AS (
    SELECT name FROM grantline.resources WHERE name = $1
    UNION ALL
    SELECT child.name FROM below JOIN grantline.resources AS child ON child.parent = below.name
)
SELECT name FROM below
