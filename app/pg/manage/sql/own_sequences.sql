-- The sequences that belong to a column of the tables $1: those of serial and identity columns.
SELECT objid AS oid
FROM pg_depend JOIN pg_sequence ON seqrelid = objid
WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_class'::regclass AND refobjid = ANY ($1::oid[])
    AND deptype IN ('a', 'i')
