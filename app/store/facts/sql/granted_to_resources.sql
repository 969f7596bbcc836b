-- The keys of the grants of relations whose subject is one of the resources $1, or a userset of one. A column an array.
SELECT array_agg(subject), array_agg(resource), array_agg(role)
FROM unnest($1::text[]) AS named, LATERAL (
    SELECT * FROM grantline.relation_grants WHERE subject = named
    UNION ALL
    SELECT * FROM grantline.relation_grants WHERE subject > named || '#' AND subject < named || '$'
) AS found
