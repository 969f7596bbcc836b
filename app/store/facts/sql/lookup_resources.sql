-- The next $3 resources between $1 and $2 that are one of $4, are children of one of $5, or where one of the holders
-- $6 has one of the roles $7 or of the slots $8, or a custom role with one of the permissions $9.
-- A few children are read by their parents and sorted. Many are met by walking the names in order, so that the pages
-- together read the scope once and not once each.
WITH few AS MATERIALIZED (
    SELECT child.name
    FROM unnest($5::text[]) AS container, LATERAL (
        SELECT name FROM grantline.resources WHERE parent = container AND name > $1 AND name < $2 OFFSET 0
    ) AS child
    LIMIT 4000
)
SELECT DISTINCT name FROM (
    SELECT name FROM few WHERE (SELECT count(*) < 4000 FROM few)
    UNION ALL
    (
        SELECT name FROM grantline.resources
        WHERE (SELECT count(*) = 4000 FROM few) AND name > $1 AND name < $2
            AND (parent IN (SELECT unnest($5::text[]))) IS TRUE
        ORDER BY name LIMIT $3
    )
    UNION ALL
    SELECT name FROM grantline.resources WHERE name = ANY ($4::text[]) AND name > $1 AND name < $2
    UNION ALL
    SELECT held.resource FROM unnest($6::text[]) AS holder, LATERAL (
        (
            SELECT DISTINCT resource FROM grantline.grants
            WHERE subject = holder AND resource > $1 AND resource < $2 AND (
                role = ANY ($7::text[])
                OR strpos(role, '@') > 0 AND (SELECT permissions && $9::text[] FROM grantline.custom_roles WHERE name = role)
            )
            ORDER BY resource LIMIT $3
        )
        UNION ALL
        (
            SELECT resource FROM grantline.memberships
            WHERE subject = holder AND resource > $1 AND resource < $2 AND slots && $8::text[]
            ORDER BY resource LIMIT $3
        )
    ) AS held
) AS candidate
ORDER BY name LIMIT $3
