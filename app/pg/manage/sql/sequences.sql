-- The sequences that an insert into the relations $1 draws on: by a column's default or its domain's, and through
-- views. An identity column has no default.
-- `shared`: the role $2 (null: PUBLIC) may insert into some other relation that draws on it too.
WITH RECURSIVE
draws (relation, sequence) AS NOT MATERIALIZED (
    SELECT adrelid, refobjid
    FROM pg_attrdef
    JOIN pg_depend ON classid = 'pg_attrdef'::regclass AND objid = pg_attrdef.oid AND refclassid = 'pg_class'::regclass
    JOIN pg_sequence ON seqrelid = refobjid
    UNION ALL
    SELECT typed.objid, domain.refobjid
    FROM pg_depend AS domain
    JOIN pg_sequence ON seqrelid = domain.refobjid
    JOIN pg_depend AS typed ON (typed.refclassid, typed.refobjid) = (domain.classid, domain.objid)
    JOIN pg_attribute ON (attrelid, attnum) = (typed.objid, typed.objsubid) AND NOT atthasdef
    WHERE domain.classid = 'pg_type'::regclass AND domain.refclassid = 'pg_class'::regclass
        AND typed.classid = 'pg_class'::regclass
),
-- A view that takes inserts by itself has one relation in its FROM, which its stored query names before any other.
written (relation) AS (
    SELECT unnest($1::oid[])
    UNION
    SELECT (
        SELECT base[1]::oid FROM regexp_matches(ev_action::text COLLATE "C", ':relid ([0-9]+) ', 'g') AS base
        WHERE base[1]::oid <> relation LIMIT 1
    )
    FROM written, LATERAL (SELECT * FROM pg_rewrite WHERE ev_class = relation AND ev_type = '1' OFFSET 0) AS rule
    WHERE pg_relation_is_updatable(rule.ev_class, false) & 8 <> 0
),
drawn (sequence) AS (SELECT DISTINCT sequence FROM draws JOIN written USING (relation)),
users (relation, sequence, is_view) AS (
    SELECT relation, sequence, false FROM draws JOIN drawn USING (sequence)
    UNION
    SELECT above.ev_class, sequence, true
    FROM users, LATERAL (
        SELECT (SELECT ev_class FROM pg_rewrite WHERE oid = objid AND ev_type = '1') AS ev_class FROM pg_depend
        WHERE refclassid = 'pg_class'::regclass AND refobjid = relation AND classid = 'pg_rewrite'::regclass OFFSET 0
    ) AS above
)
SELECT sequence AS oid, bool_or(CASE
    WHEN relation <> ALL ($1::oid[]) AND has_any_column_privilege(coalesce($2::name, 'public'), relation, 'INSERT')
    THEN NOT is_view OR pg_relation_is_updatable(relation, true) & 8 <> 0
    ELSE false
END) AS shared
FROM users GROUP BY sequence
