-- The resources $1, registered or not, and all that are below them.
WITH RECURSIVE place (name) AS (
    SELECT unnest($1::text[]) COLLATE "C"
    UNION
    SELECT child.name FROM place JOIN grantline.resources AS child ON child.parent = place.name
)
SELECT name FROM place
