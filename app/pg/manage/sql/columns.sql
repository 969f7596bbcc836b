-- The columns of the relation $1, in order.
SELECT attname AS name, typcategory = 'S' AS holds_text
FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped
ORDER BY attnum
