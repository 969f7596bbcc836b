-- At most $5 resources of the scope $1 that grant one of the relations $2 to a userset or to one of $3, or an edge $4.
(
    SELECT resource AS name, NULL AS parent FROM grantline.relation_grants
    WHERE subject = ANY ($3::text[]) AND resource > $1 || ':' AND resource < $1 || ';' AND role = ANY ($2::text[])
    UNION
    SELECT resource, NULL FROM grantline.relation_grants
    WHERE strpos(subject, '#') > 0 AND split_part(subject, ':', 1) NOT IN ('user', 'group')
        AND resource > $1 || ':' AND resource < $1 || ';' AND role = ANY ($2::text[])
    UNION
    SELECT resource, NULL FROM grantline.relation_grants
    WHERE cardinality($4::text[]) > 0 AND resource > $1 || ':' AND resource < $1 || ';' AND role = ANY ($4::text[])
) LIMIT $5
