-- Every table goes, also one that the backup lacks. The schema stays, as its owner may be unable to make it again.
DO $$ DECLARE tables text := (
    SELECT string_agg(format('%I.%I', schemaname, tablename), ', ' ORDER BY tablename <> 'head')
    FROM pg_tables WHERE schemaname = '{schema}');
BEGIN
    IF tables IS NOT NULL THEN EXECUTE 'DROP TABLE ' || tables; END IF;
END $$
