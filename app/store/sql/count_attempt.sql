-- Counts one attempt, unless it comes too soon: then no row is returned. One statement, so parallel ones take turns.
-- $1 the tally, $2 its free attempts, $3 the window and $4 the longest wait, in seconds.
INSERT INTO grantline.attempts AS tally (id, count, blocked_until, forget_at)
VALUES ($1, 1, now(), now() + make_interval(secs => $3))
ON CONFLICT (id) DO UPDATE SET
    count = CASE WHEN tally.forget_at < now() THEN 1 ELSE tally.count + 1 END,
    forget_at = CASE WHEN tally.forget_at < now() THEN excluded.forget_at ELSE tally.forget_at END,
    blocked_until = CASE
        WHEN tally.forget_at < now() OR tally.count + 1 < $2 THEN now()
        ELSE clock_timestamp() + make_interval(secs => least($4, 2 ^ least(tally.count + 2 - $2, 20)))
    END
WHERE tally.blocked_until <= clock_timestamp()
RETURNING true
