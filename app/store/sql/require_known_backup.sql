-- Fails unless what was restored is a Grantline store, at a migration that this release knows.
DO $$ BEGIN
    IF to_regclass('{schema}.head') IS NULL THEN RAISE 'it is not a backup of a Grantline store'; END IF;
    IF NOT EXISTS (SELECT FROM {schema}.alembic_version WHERE version_num IN ({known})) THEN
        RAISE 'it was made by a newer Grantline';
    END IF;
END $$
