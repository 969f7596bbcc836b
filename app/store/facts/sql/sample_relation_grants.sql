-- One grant for each relation, kind of subject, condition and shape of `with`, among those not keyed by $1, $2, $3.
SELECT DISTINCT ON (role, split_part(resource, ':', 1), kind.name, "when", given.types) relation_grants.*
FROM grantline.relation_grants, LATERAL (
    SELECT split_part(subject, ':', 1) || CASE
        WHEN split_part(subject, ':', 1) IN ('user', 'group') THEN ''
        WHEN strpos(subject, '#') > 0 THEN '#' || reverse(split_part(reverse(subject), '#', 1))
        WHEN substr(subject, strpos(subject, ':') + 1) = '*' THEN ':*'
        ELSE ''
    END
) AS kind (name), LATERAL (
    SELECT CASE WHEN "with" IS NOT NULL THEN ARRAY(SELECT key || ' ' || json_typeof(value) FROM json_each("with")) END
) AS given (types)
WHERE NOT EXISTS (
    SELECT FROM unnest($1::text[], $2::text[], $3::text[]) AS named (subject, resource, role)
    WHERE (named.subject, named.resource, named.role)
        = (relation_grants.subject, relation_grants.resource, relation_grants.role)
)
