-- More rows for facts.sql: the facts of relations named in $7, whose resources, relations and subjects are $8, $9, $10.
-- `relations/grants.py` says what each holds. A summary brings one subject more than {few}, to show that it is crowded.
SELECT 'g', asked.name, (
    SELECT json_agg(json_build_array(subject, extract(epoch FROM expires_at), "when", "with"))
    FROM (
        SELECT * FROM grantline.relation_grants
        WHERE asked.subject IS NULL AND resource = asked.resource AND role = asked.role AND {many}
        UNION ALL (
            -- The ORDER BY is that of the index. Without it, a table in which most rows match might be scanned.
            SELECT * FROM grantline.relation_grants
            WHERE asked.subject IS NULL AND resource = asked.resource AND role = asked.role AND NOT ({many})
            ORDER BY subject LIMIT {few} + 1
        ) UNION ALL
        SELECT * FROM grantline.relation_grants
        WHERE asked.subject = '' AND resource = asked.resource AND role = asked.role AND NOT ({userset})
        UNION ALL
        SELECT * FROM grantline.relation_grants
        WHERE asked.subject <> '' AND resource = asked.resource AND role = asked.role AND subject = asked.subject
    ) AS found
)
FROM unnest((SELECT $7::text[]), (SELECT $8::text[]), (SELECT $9::text[]), (SELECT $10::text[]))
    AS asked (name, resource, role, subject)
