-- At most $4 unregistered resources of the scope $1 that a userset, one of the edges $2 or one of the links $3 leads to.
SELECT name, NULL AS parent FROM (
    SELECT split_part(subject, '#', 1) FROM grantline.relation_grants
    WHERE subject > $1 || ':' AND subject < $1 || ';' AND (strpos(subject, '#') > 0 OR role = ANY ($2::text[]))
    UNION
    SELECT target COLLATE "C"
    FROM grantline.resources, unnest($3::text[]) AS link, json_array_elements_text(links -> link) AS target
    WHERE cardinality($3::text[]) > 0 AND links IS NOT NULL AND starts_with(target, $1 || ':')
) AS named (name)
WHERE NOT EXISTS (SELECT FROM grantline.resources AS registered WHERE registered.name = named.name)
LIMIT $4
