-- The sequences that an insert into the relations $1 draws on: by a column's default or its domain's, and through
-- views. An identity column has no default. OFFSET 0 keeps a subquery as an index lookup that runs once a row.
-- `shared`: the role $2 (null: PUBLIC) may insert into some other relation that draws on it too.
WITH RECURSIVE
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
drawn (sequence) AS (
    SELECT DISTINCT refobjid
    FROM written, LATERAL (
        SELECT tableoid, oid FROM pg_attrdef WHERE adrelid = relation
        UNION ALL
        SELECT 'pg_type'::regclass, atttypid FROM pg_attribute
        WHERE attrelid = relation AND atttypid >= 16384 AND NOT atthasdef
        OFFSET 0
    ) AS filler (catalog, oid), LATERAL (
        SELECT refobjid FROM pg_depend
        WHERE classid = catalog AND objid = filler.oid AND refclassid = 'pg_class'::regclass
            AND (SELECT true FROM pg_sequence WHERE seqrelid = refobjid)
        OFFSET 0
    ) AS needed
),
users (relation, sequence, is_view) AS (
    SELECT relation, sequence, false
    FROM drawn, LATERAL (
        SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = sequence OFFSET 0
    ) AS filler (catalog, filler_oid), LATERAL (
        SELECT adrelid FROM pg_attrdef WHERE catalog = 'pg_attrdef'::regclass AND oid = filler_oid
        UNION ALL
        SELECT objid FROM pg_depend
        WHERE catalog = 'pg_type'::regclass AND refclassid = catalog AND refobjid = filler_oid
            AND classid = 'pg_class'::regclass
        OFFSET 0
    ) AS filled (relation)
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
