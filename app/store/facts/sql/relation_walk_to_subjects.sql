-- At most $8 resources, each with a kind (SCOPE#NAME) whose holders there may hold the kinds $2 at the resources $1.
-- $3 to $7 are the fields of the derivations.
WITH RECURSIVE step AS MATERIALIZED (
    SELECT *, split_part(source, '#', 1) AS scope
    FROM unnest($3::text[], $4::text[], $5::text[], $6::text[], $7::text[]) AS step (source, target, via, edge, suffix)
), node (name, kind) AS (
    SELECT name COLLATE "C", kind FROM unnest($1::text[], $2::text[]) AS start (name, kind)
    UNION
    SELECT next.name, step.source
    FROM node JOIN step ON step.target = node.kind, LATERAL (
        SELECT node.name WHERE via = 'same'
        UNION ALL
        SELECT CASE suffix WHEN '' THEN subject ELSE split_part(subject, '#', 1) END FROM grantline.relation_grants
        WHERE via = 'grant' AND resource = node.name AND role = edge AND subject > scope || ':' AND subject < scope || ';'
            AND right(subject, length(suffix)) = suffix
        UNION ALL
        SELECT parent FROM grantline.resources AS child WHERE via = 'parent' AND child.name = node.name
        UNION ALL
        SELECT linked FROM grantline.resources AS linking, json_array_elements_text(links -> edge) AS linked
        WHERE via = 'link' AND linking.name = node.name
        OFFSET 0
    ) AS next
    WHERE split_part(next.name, ':', 1) = step.scope
)
SELECT name, kind FROM node LIMIT $8
