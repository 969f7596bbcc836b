-- The policy's entries that changed after revision $1, whose stamp is $2, up to $3. A removed one is null.
-- $4 is the policy's sections. No rows if the log cannot tell: it has been pruned, it is of another history, or
-- there are $5 changes or more to search.
WITH logged AS MATERIALIZED (
    SELECT revision, position, kind, CASE WHEN kind = ANY ($4::text[]) THEN key[1] END AS name
    FROM grantline.changes
    WHERE revision > $1 AND revision <= $3
    ORDER BY revision, position
    LIMIT $5
)
SELECT kind, name, (
    SELECT entry FROM grantline.policy_entries AS stored
    WHERE stored.section = changed.kind AND stored.name = changed.name COLLATE "C"
)
FROM (SELECT DISTINCT kind, name FROM logged WHERE name IS NOT NULL) AS changed
WHERE EXISTS (SELECT FROM grantline.revisions WHERE revision = $1 AND stamp = $2)
    AND (SELECT count(*) < $5 AND count(*) FILTER (WHERE position = 0) = $3 - $1 FROM logged)
