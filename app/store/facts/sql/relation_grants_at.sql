-- The grants of relations at the resources $1. Of those to users, only the edges $3 and, if given, those to $2.
SELECT coalesce(json_agg(json_build_array(subject, resource, role, CASE
    WHEN "when" IS NOT NULL AND expires_at IS NOT NULL THEN json_build_object('when', "when", 'with', "with", 'expires_at', expires_at)
    WHEN "when" IS NOT NULL THEN json_build_object('when', "when", 'with', "with")
    WHEN expires_at IS NOT NULL THEN json_build_object('expires_at', expires_at)
END)), '[]')::text
FROM grantline.relation_grants
WHERE resource = ANY ($1::text[])
    AND ($2::text[] IS NULL OR NOT starts_with(subject, 'user:') OR subject = ANY ($2::text[]) OR role = ANY ($3::text[]))
