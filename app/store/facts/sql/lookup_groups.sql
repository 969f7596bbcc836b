-- The groups (with those nested in them), `authenticated` and `anonymous`, if they hold a needed role at one of $1.
-- $2 roles, $3 and $4 scopes and their slots, $5 permissions of custom roles.
WITH RECURSIVE holder (name) AS (
    SELECT held.subject FROM unnest($1::text[]) AS place, LATERAL (
        SELECT subject FROM grantline.grants WHERE resource = place AND subject < 'user:' AND (
            role = ANY ($2::text[])
            OR strpos(role, '@') > 0 AND (SELECT permissions && $5::text[] FROM grantline.custom_roles WHERE name = role)
        )
        UNION ALL
        SELECT subject FROM grantline.memberships
        WHERE resource = place AND subject < 'user:' AND slots && ARRAY(
            SELECT slot FROM unnest($3::text[], $4::text[]) AS needed (at, slot) WHERE at = split_part(place, ':', 1)
        )
    ) AS held
    UNION
    SELECT unnest(ARRAY(
        SELECT member FROM grantline.group_members
        WHERE group_id = substr(holder.name, 7) AND member > 'group:' AND member < 'group;'
    ))
    FROM holder WHERE starts_with(holder.name, 'group:')
)
SELECT name FROM holder
