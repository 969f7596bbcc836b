-- The next $3 names between $1 and $2 that are registered resources, or subjects of a grant and no userset.
(SELECT name FROM grantline.resources WHERE name > $1 AND name < $2 ORDER BY name LIMIT $3)
UNION (
    SELECT DISTINCT subject FROM grantline.relation_grants
    WHERE subject > $1 AND subject < $2 AND strpos(subject, '#') = 0 ORDER BY subject LIMIT $3
) ORDER BY name LIMIT $3
