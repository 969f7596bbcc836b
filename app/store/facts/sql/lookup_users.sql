-- The next $2 users after the id $1 who are admins, are of a user type in $3, are in one of the groups $4, or hold a
-- needed role at one of $5. $6 roles, $7 and $8 scopes and their slots, $9 permissions of custom roles.
SELECT DISTINCT name FROM (
    (SELECT 'user:' || id AS name FROM grantline.users WHERE admin AND id > $1 ORDER BY id LIMIT $2)
    UNION ALL
    SELECT 'user:' || typed.id FROM unnest($3::text[]) AS kind, LATERAL (
        SELECT id FROM grantline.users WHERE user_type = kind AND id > $1 ORDER BY id LIMIT $2
    ) AS typed
    UNION ALL
    SELECT inside.member FROM unnest($4::text[]) AS holder, LATERAL (
        SELECT member FROM grantline.group_members
        WHERE group_id = holder AND member > 'user:' || $1 ORDER BY member LIMIT $2
    ) AS inside
    UNION ALL
    SELECT held.subject FROM unnest($5::text[]) AS place, LATERAL (
        (
            SELECT DISTINCT subject FROM grantline.grants
            WHERE resource = place AND subject > 'user:' || $1 AND (
                role = ANY ($6::text[])
                OR strpos(role, '@') > 0 AND (SELECT permissions && $9::text[] FROM grantline.custom_roles WHERE name = role)
            )
            ORDER BY subject LIMIT $2
        )
        UNION ALL
        (
            SELECT subject FROM grantline.memberships
            WHERE resource = place AND subject > 'user:' || $1 AND slots && ARRAY(
                SELECT slot FROM unnest($7::text[], $8::text[]) AS needed (at, slot) WHERE at = split_part(place, ':', 1)
            )
            ORDER BY subject LIMIT $2
        )
    ) AS held
) AS candidate
ORDER BY name LIMIT $2
