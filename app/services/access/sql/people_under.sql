-- Of the users $2, each who holds a role at or under one of the resources $1, themselves or through a group, and where.
-- At most $3 resources and $3 holders are read.
WITH RECURSIVE place (name) AS (
    SELECT unnest($1::text[]) COLLATE "C"
    UNION
    SELECT child.name FROM place, LATERAL (SELECT name FROM grantline.resources WHERE parent = place.name LIMIT $3) AS child
), holder (person, name) AS (
    SELECT name COLLATE "C", name COLLATE "C" FROM unnest($2::text[]) AS name
    UNION
    SELECT person, 'group:' || group_id FROM holder JOIN grantline.group_members ON member = holder.name
)
SELECT DISTINCT person, held.resource
FROM (SELECT * FROM holder LIMIT $3) AS holder, LATERAL (
    SELECT resource FROM grantline.grants WHERE subject = holder.name AND coalesce(expires_at > now(), true)
    UNION ALL
    SELECT resource FROM grantline.memberships WHERE subject = holder.name
) AS held
WHERE held.resource IN (SELECT name FROM place LIMIT $3)
ORDER BY person
LIMIT $3
