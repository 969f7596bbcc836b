-- Those of the subjects $1 that have a grant of a relation that has not expired, or are in a group that has one.
WITH RECURSIVE holder (asked, name) AS (
    SELECT asked COLLATE "C", asked COLLATE "C" FROM unnest($1::text[]) AS asked
    UNION
    SELECT asked, unnest(ARRAY(SELECT 'group:' || group_id FROM grantline.group_members WHERE member = holder.name))
    FROM holder
)
SELECT DISTINCT asked FROM holder, LATERAL (
    SELECT FROM grantline.relation_grants
    WHERE subject = holder.name AND (expires_at IS NULL OR expires_at > to_timestamp($2))
    ORDER BY resource LIMIT 1
) AS held
