-- At most $2 resources that link to one of $1 and are not among them.
SELECT DISTINCT name
FROM grantline.resources, json_each(links) AS link, json_array_elements_text(link.value) AS target
WHERE links IS NOT NULL AND target IN (SELECT unnest($1::text[]))
    AND NOT EXISTS (SELECT FROM unnest($1::text[]) AS named WHERE named = name)
ORDER BY name LIMIT $2
