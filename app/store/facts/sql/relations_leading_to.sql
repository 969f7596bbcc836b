-- The resources $1, and all whose relations may read theirs: through a grant's subject or, if $2, through `parent`.
WITH RECURSIVE place (name) AS (
    SELECT unnest($1::text[]) COLLATE "C"
    UNION
    SELECT reader.name FROM place, LATERAL (
        SELECT resource FROM grantline.relation_grants WHERE subject = place.name AND role = ANY ($3::text[])
        UNION ALL
        SELECT resource FROM grantline.relation_grants WHERE subject > place.name || '#' AND subject < place.name || '$'
        UNION ALL
        SELECT child.name FROM grantline.resources AS child WHERE $2 AND child.parent = place.name
    ) AS reader (name)
)
SELECT name FROM place
