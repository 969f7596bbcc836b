-- The partitions and inheritance children of the tables $1, at every depth.
WITH RECURSIVE family (ancestor, child) AS (
    SELECT inhparent, inhrelid FROM pg_inherits WHERE inhparent = ANY ($1::oid[])
    UNION
    SELECT ancestor, inhrelid FROM family JOIN pg_inherits ON inhparent = child
)
SELECT ancestor, child FROM family ORDER BY ancestor, child
