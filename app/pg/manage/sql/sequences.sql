-- The sequences that the column defaults of the tables $1 draw on; an identity column has no default.
-- `shared`: the role $2 (null: PUBLIC) may insert into some other table that draws on it too.
WITH draws (relation, sequence) AS NOT MATERIALIZED (
    SELECT adrelid, refobjid
    FROM pg_attrdef
    JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = pg_attrdef.oid AND refclassid = 'pg_class'::regclass
    JOIN pg_sequence ON seqrelid = refobjid
)
SELECT DISTINCT sequence AS oid, EXISTS (
    SELECT FROM draws AS other
    WHERE other.sequence = draws.sequence AND other.relation <> ALL ($1::oid[])
        AND has_any_column_privilege(coalesce($2::name, 'public'), other.relation, 'INSERT')
) AS shared
FROM draws WHERE relation = ANY ($1::oid[])
