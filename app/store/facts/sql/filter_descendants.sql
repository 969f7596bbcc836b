-- At most $4 of the resources below those in $1, by steps from a parent of a scope in $2 to a child of its pair in $3.
WITH RECURSIVE below (name, parent) AS (
    SELECT unnest((SELECT $1::text[])) COLLATE "C", NULL::text COLLATE "C"
    UNION
    SELECT child.name, child.parent
    FROM below, unnest((SELECT $2::text[]), (SELECT $3::text[])) AS step (above, scope), LATERAL (
        SELECT name, parent FROM grantline.resources
        WHERE step.above = split_part(below.name, ':', 1)
            AND parent = below.name AND name > step.scope || ':' AND name < step.scope || ';'
        OFFSET 0
    ) AS child
    -- One of $1 that lies below another has been walked from already.
    WHERE below.parent IS NULL OR below.name NOT IN (SELECT unnest((SELECT $1::text[])))
)
SELECT name, parent FROM below WHERE parent IS NOT NULL LIMIT $4
