-- The next $3 values of {sought} between $1 and $2, among the grants of the relations $5 whose {known} is the one beside
-- it in $4. With $6, none that holds a #. The first value of each pair sets a bound, so that few pairs are read further.
WITH head AS MATERIALIZED (
    SELECT pair.*, first.name
    FROM unnest($4::text[], $5::text[]) AS pair (known, relation), LATERAL (
        SELECT {sought} AS name FROM grantline.relation_grants
        WHERE {known} = known AND role = relation AND {sought} > $1 AND {sought} < $2
            AND NOT ($6 AND strpos({sought}, '#') > 0)
        ORDER BY {sought} LIMIT 1
    ) AS first
), bound AS MATERIALIZED (
    SELECT coalesce((SELECT DISTINCT name FROM head ORDER BY name OFFSET $3 LIMIT 1), $2) AS name
)
SELECT DISTINCT next.name
FROM bound, head, LATERAL (
    SELECT {sought} AS name FROM grantline.relation_grants
    WHERE {known} = known AND role = relation AND {sought} >= head.name AND {sought} < bound.name
        AND NOT ($6 AND strpos({sought}, '#') > 0)
    ORDER BY {sought} LIMIT $3
) AS next
WHERE head.name < bound.name
ORDER BY next.name LIMIT $3
