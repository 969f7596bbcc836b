-- One grant for each role of the policy and each scope, among those whose key is not in $1, $2, $3.
SELECT DISTINCT ON (role, split_part(resource, ':', 1)) * FROM grantline.grants
WHERE strpos(role, '@') = 0 AND NOT EXISTS (
    SELECT FROM unnest($1::text[], $2::text[], $3::text[]) AS named (subject, resource, role)
    WHERE (named.subject, named.resource, named.role) = (grants.subject, grants.resource, grants.role)
)
ORDER BY role, split_part(resource, ':', 1)
