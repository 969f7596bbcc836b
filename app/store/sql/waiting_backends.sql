-- Which of these backends are gone, or are waiting for their client? With $4, those are ended as well.
-- One behind a pooler is known by its transaction's application_name, and any other by its process id and start.
SELECT wanted.position, CASE WHEN $4 THEN pg_terminate_backend(backend.pid) END
FROM unnest($1::int[], $2::timestamptz[], $3::text[]) WITH ORDINALITY AS wanted (pid, started, tag, position)
LEFT JOIN pg_stat_activity AS backend
    ON backend.application_name = wanted.tag
    OR backend.pid = wanted.pid AND backend.backend_start IS NOT DISTINCT FROM wanted.started
WHERE backend.pid IS NULL OR backend.wait_event IN ('ClientRead', 'ClientWrite')
