-- The resources $1, and all that their relations may read: parents, usersets, and the targets of the edges $2.
WITH RECURSIVE place (name) AS (
    SELECT unnest($1::text[]) COLLATE "C"
    UNION
    SELECT target.name FROM place, LATERAL (
        SELECT subject FROM grantline.relation_grants WHERE resource = place.name AND role = ANY ($2::text[])
        UNION ALL
        SELECT split_part(subject, '#', 1) FROM grantline.relation_grants
        WHERE resource = place.name AND strpos(subject, '#') > 0 AND split_part(subject, ':', 1) NOT IN ('user', 'group')
        UNION ALL
        SELECT parent FROM grantline.resources WHERE name = place.name AND parent IS NOT NULL
    ) AS target (name)
)
SELECT name FROM place
