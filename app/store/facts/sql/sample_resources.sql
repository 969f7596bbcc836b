-- One resource for each mix of scope, parent's scope, scheme and linked scopes, among those not named in $1.
SELECT * FROM grantline.resources WHERE name IN (
    SELECT min(name) FROM grantline.resources
    WHERE NOT EXISTS (SELECT FROM unnest($1::text[]) AS named WHERE named = name)
    GROUP BY split_part(name, ':', 1), split_part(parent, ':', 1), scheme, CASE WHEN links IS NOT NULL THEN ARRAY(
        SELECT DISTINCT split_part(target, ':', 1)
        FROM json_each(links) AS link, json_array_elements_text(link.value) AS target ORDER BY 1
    ) END
)
