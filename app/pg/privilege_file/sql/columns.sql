-- The columns of the tables $1. A system column can carry a privilege too.
SELECT attrelid, array_agg(attname) FROM pg_attribute
WHERE attrelid = ANY ($1::oid[]) AND NOT attisdropped
GROUP BY attrelid
