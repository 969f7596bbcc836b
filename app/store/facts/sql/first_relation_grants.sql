-- The first $2 grants of relations to the subjects $1, in the order of that array.
SELECT found.* FROM unnest($1::text[]) WITH ORDINALITY AS asked (name, place), LATERAL (
    SELECT * FROM grantline.relation_grants WHERE subject = asked.name ORDER BY resource, role LIMIT $2
) AS found
ORDER BY asked.place, found.resource, found.role LIMIT $2
