-- More users, each with the grants that `documents.edited_by` gives. Indexes are quicker made afterwards.
SET maintenance_work_mem = '1GB';
SET session_replication_role = replica;  -- No foreign key is checked.

INSERT INTO grantline.users (id, login, active, admin)
SELECT 'u' || number, 'u' || number, true, false FROM generate_series({first}, {last}) AS number;

DO $$
DECLARE
    definitions text[] := ARRAY(
        SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = 'grantline.grants'::regclass
    );
    statement text;
BEGIN
    ALTER TABLE grantline.grants DROP CONSTRAINT grants_pkey;
    EXECUTE (
        SELECT 'DROP INDEX ' || string_agg(indexrelid::regclass::text, ', ')
        FROM pg_index WHERE indrelid = 'grantline.grants'::regclass
    );

    INSERT INTO grantline.grants (subject, resource, role)
    SELECT 'user:u' || number / {each}, 'document:d' || number % {documents}, 'editor'
    FROM (SELECT generate_series({first} * {each}, ({last} + 1) * {each} - 1) AS number) AS numbers;

    FOREACH statement IN ARRAY definitions LOOP
        EXECUTE statement;
    END LOOP;
    ALTER TABLE grantline.grants ADD PRIMARY KEY USING INDEX grants_pkey;
END $$;
