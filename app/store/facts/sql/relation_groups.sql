-- The groups and the wildcard $3, if they are granted one of the relations $2 at the resource beside it in $1.
-- Also the groups $4, and all that are nested in any of them.
WITH RECURSIVE holder (name) AS (
    SELECT unnest($4::text[]) COLLATE "C"
    UNION
    SELECT granted.subject FROM unnest($1::text[], $2::text[]) AS pair (place, relation), LATERAL (
        SELECT subject FROM grantline.relation_grants
        WHERE resource = place AND role = relation AND subject > 'group:' AND subject < 'group;'
        UNION ALL
        SELECT subject FROM grantline.relation_grants WHERE resource = place AND role = relation AND subject = $3
        OFFSET 0
    ) AS granted
    UNION
    SELECT unnest(ARRAY(
        SELECT member FROM grantline.group_members
        WHERE group_id = substr(holder.name, 7) AND member > 'group:' AND member < 'group;'
    ))
    FROM holder WHERE starts_with(holder.name, 'group:')
)
SELECT name FROM holder
