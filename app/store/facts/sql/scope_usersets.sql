-- The next $3 usersets after $1: each name between $4 and $2 that is registered or in a grant's subject, followed by $5.
SELECT name || $5 FROM (
    SELECT name FROM grantline.resources WHERE name > $4 AND name < $2
    UNION SELECT split_part(subject, '#', 1) FROM grantline.relation_grants WHERE subject > $4 AND subject < $2
) AS named WHERE name || $5 > $1 AND name <> $4 || '*' ORDER BY 1 LIMIT $3
