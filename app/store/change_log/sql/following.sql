-- A page of changes as one JSON text: those after revision $1 and position $2, up to revision $3, at most $4 of them.
-- An entry of more than $5 bytes is `false`.
-- With them the stamps of revisions $6 and $3, which show that the log has not been pruned or replaced meanwhile.
SELECT
    (SELECT stamp FROM grantline.revisions WHERE revision = $6),
    (SELECT stamp FROM grantline.revisions WHERE revision = $3),
    coalesce(json_agg(json_build_array(revision, position, kind, key, after) ORDER BY revision, position), '[]')
FROM (
    SELECT revision, position, kind, key, CASE WHEN octet_length(after::text) > $5 THEN 'false' ELSE after END AS after
    FROM grantline.changes
    WHERE (revision, position) > ($1::bigint, $2::integer) AND revision <= $3
    ORDER BY revision, position LIMIT $4
) AS page
