-- A few resources of each scope in $1 whose id is * or holds #, other than those of $2.
SELECT found.* FROM unnest($1::text[]) AS scope, LATERAL (
    SELECT * FROM grantline.resources
    WHERE name > scope || ':' AND name < scope || ';' AND (name = scope || ':*' OR strpos(name, '#') > 0)
        AND name NOT IN (SELECT unnest($2::text[]))
    LIMIT 20
) AS found
