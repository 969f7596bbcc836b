-- Counts one attempt, unless it comes too soon: then no row is returned. One statement, so parallel ones take turns.
-- $1 the counter, $2 its free attempts, $3 the window and $4 the longest wait, in seconds.
INSERT INTO grantline.attempts AS counter (id, count, blocked_until, forget_at)
VALUES ($1, 1, now(), now() + make_interval(secs => $3))
ON CONFLICT (id) DO UPDATE SET
    count = CASE WHEN counter.forget_at < now() THEN 1 ELSE counter.count + 1 END,
    forget_at = CASE WHEN counter.forget_at < now() THEN excluded.forget_at ELSE counter.forget_at END,
    blocked_until = CASE
        WHEN counter.forget_at < now() OR counter.count + 1 < $2 THEN now()
        ELSE clock_timestamp() + make_interval(secs => least($4, 2 ^ least(counter.count + 2 - $2, 20)))
    END
WHERE counter.blocked_until <= clock_timestamp()
RETURNING true
