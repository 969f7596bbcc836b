-- The relations and functions whose catalog rows this transaction wrote, or replaced in a part that it rolled back.
-- Another transaction's recent rows can pass too, which only costs a few questions.
WITH row (kind, oid, is_part, made, ended) AS (
    SELECT 'relation', oid, false, xmin, xmax FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
    UNION ALL SELECT 'relation', attrelid, false, xmin, xmax FROM pg_attribute
    UNION ALL SELECT 'function', oid, false, xmin, xmax FROM pg_proc
    UNION ALL SELECT 'relation', polrelid, true, xmin, xmax FROM pg_policy
    UNION ALL SELECT 'relation', tgrelid, true, xmin, xmax FROM pg_trigger
    UNION ALL SELECT 'relation', ev_class, true, xmin, xmax FROM pg_rewrite
    UNION ALL SELECT 'relation', conrelid, true, xmin, xmax FROM pg_constraint
    UNION ALL SELECT 'relation', adrelid, true, xmin, xmax FROM pg_attrdef
    UNION ALL SELECT 'relation', inhparent, true, xmin, xmax FROM pg_inherits
)
SELECT kind, oid, bool_or(is_part) AS reshaped
FROM row
-- The lower bound leaves out frozen rows, whose ids have wrapped round.
WHERE age(made) BETWEEN -1000000 AND 0 OR age(ended) BETWEEN -1000000 AND 0
GROUP BY kind, oid
