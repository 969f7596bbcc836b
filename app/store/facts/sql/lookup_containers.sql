-- The resources of the scopes $1 that lie at or below one where a needed role is held, and at or below one of $2.
-- $3 holders, $4 roles, $5 and $6 scopes and their slots, $7 the most rows, $8 permissions of custom roles.
-- A scalar subquery reads a custom role by its key. The planner could turn an EXISTS into a read of every tenant's.
WITH RECURSIVE container (name) AS (
    SELECT unnest($2::text[]) COLLATE "C"
    UNION
    SELECT held.resource
    FROM unnest($1::text[]) AS scope, unnest($3::text[]) AS holder, LATERAL (
        SELECT resource FROM grantline.grants
        WHERE subject = holder AND resource > scope || ':' AND resource < scope || ';' AND (
            role = ANY ($4::text[])
            OR strpos(role, '@') > 0 AND (SELECT permissions && $8::text[] FROM grantline.custom_roles WHERE name = role)
        )
        UNION ALL
        SELECT resource FROM grantline.memberships
        WHERE subject = holder AND resource > scope || ':' AND resource < scope || ';'
            AND slots && ARRAY(SELECT slot FROM unnest($5::text[], $6::text[]) AS needed (at, slot) WHERE at = scope)
    ) AS held
    UNION
    SELECT child.name
    FROM container, unnest($1::text[]) AS scope, LATERAL (
        SELECT name FROM grantline.resources
        WHERE parent = container.name AND name > scope || ':' AND name < scope || ';'
        OFFSET 0
    ) AS child
)
SELECT name FROM container LIMIT $7
