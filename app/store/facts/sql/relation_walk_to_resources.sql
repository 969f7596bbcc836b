-- At most $8 resources, each with a kind (SCOPE#NAME) that may be held there, given the kinds $2 at the resources $1.
-- $3 to $7 are the fields of the derivations.
WITH RECURSIVE step AS MATERIALIZED (
    SELECT *, split_part(target, '#', 1) AS scope
    FROM unnest($3::text[], $4::text[], $5::text[], $6::text[], $7::text[]) AS step (source, target, via, edge, suffix)
), node (name, kind) AS (
    SELECT name COLLATE "C", kind FROM unnest($1::text[], $2::text[]) AS start (name, kind)
    UNION
    SELECT next.name, step.target
    FROM node JOIN step ON step.source = node.kind, LATERAL (
        SELECT node.name WHERE via = 'same'
        UNION ALL
        SELECT resource FROM grantline.relation_grants
        WHERE via = 'grant' AND subject = node.name || suffix AND resource >= scope AND resource < scope || ';'
            AND role = edge AND split_part(resource, ':', 1) = scope
        UNION ALL
        SELECT child.name FROM grantline.resources AS child
        WHERE via = 'parent' AND parent = node.name AND child.name > scope || ':' AND child.name < scope || ';'
        UNION ALL
        SELECT linking.name FROM grantline.resources AS linking
        WHERE via = 'link' AND links IS NOT NULL AND split_part(linking.name, ':', 1) = scope
            AND links::jsonb @> jsonb_build_object(edge, jsonb_build_array(node.name))
        OFFSET 0
    ) AS next
)
SELECT name, kind FROM node LIMIT $8
