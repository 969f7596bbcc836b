-- Every role and schema, this database (as OID 0), the relations $1 and the functions $2, in a form that can be compared.
-- A grant starts with the OID of its grantee (0: PUBLIC) or, for a role, with that of its group.
-- `rest` is all else that a decision could depend on.
WITH db AS (SELECT * FROM pg_database WHERE datname = current_database()),
setting AS MATERIALIZED (
    SELECT setrole, setdatabase, entry FROM db, pg_db_role_setting, unnest(setconfig) entry
    WHERE setdatabase IN (0, db.oid)
),
object (kind, oid, schema, name, owner, acl, rest, runs_as_owner, signature) AS (
    SELECT 'database', 0::oid, ''::name, ''::name, datdba, coalesce(datacl, acldefault('d', datdba)),
        (datallowconn, datconnlimit, datistemplate, ARRAY(SELECT entry FROM setting WHERE setrole = 0))::text, false, ''
    FROM db
    UNION ALL
    SELECT 'schema', oid, nspname, '', nspowner, coalesce(nspacl, acldefault('n', nspowner)), '', false, ''
    FROM pg_namespace WHERE nspname <> 'information_schema' AND NOT starts_with(nspname, 'pg_')
    UNION ALL
    SELECT 'relation', c.oid, (SELECT nspname FROM pg_namespace WHERE oid = relnamespace), relname, relowner,
        coalesce(relacl, acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner)),
        (relrowsecurity, relforcerowsecurity, reloptions, relpersistence, relispopulated, ARRAY(
            SELECT (attname, atttypid, attidentity) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0
        ))::text,
        relkind IN ('v', 'm') AND NOT EXISTS (
            SELECT FROM pg_options_to_table(reloptions)
            WHERE CASE WHEN option_name = 'security_invoker' THEN option_value::bool END
        ),
        ''
    FROM unnest($1::oid[]) wanted, LATERAL (SELECT * FROM pg_class WHERE oid = wanted OFFSET 0) c
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND relpersistence <> 't'
    UNION ALL
    SELECT 'function', p.oid, (SELECT nspname FROM pg_namespace WHERE oid = pronamespace), proname, proowner,
        coalesce(proacl, acldefault('f', proowner)), md5((to_jsonb(p) - 'proacl')::text), prosecdef,
        oidvectortypes(proargtypes)
    FROM unnest($2::oid[]) wanted, LATERAL (SELECT * FROM pg_proc WHERE oid = wanted OFFSET 0) p
)
SELECT kind, oid, schema::text, name::text, owner,
    ARRAY(
        SELECT concat(grantee, ':', privilege_type) FROM aclexplode(nullif(acl, '{}'))
        UNION ALL
        SELECT concat(grantee, ':', privilege_type, ':', attnum) FROM pg_attribute, aclexplode(nullif(attacl, '{}'))
        WHERE kind = 'relation' AND attrelid = object.oid AND attacl IS NOT NULL
    ) AS grants,
    rest, runs_as_owner, signature, false AS holds_everything
FROM object
UNION ALL
SELECT 'role', r.oid, '', rolname, r.oid,
    ARRAY(
        SELECT concat(roleid, ':', to_jsonb(m) - 'oid' - 'grantor') FROM pg_auth_members m WHERE member = r.oid
        UNION ALL
        SELECT 'pg_database_owner'::regrole::oid::text FROM db WHERE datdba = r.oid
        UNION ALL
        SELECT (SELECT oid::text FROM pg_roles WHERE rolname = substr(entry, 6)::name) FROM setting
        WHERE setrole IN (0, r.oid) AND starts_with(entry, 'role=')
    ),
    (
        rolsuper, rolinherit, rolcreaterole, rolcreatedb, rolcanlogin, rolreplication, rolbypassrls, rolconnlimit,
        rolvaliduntil, ARRAY(SELECT (setdatabase, entry) FROM setting WHERE setrole = r.oid)
    )::text,
    false, '', rolsuper OR rolname IN ('pg_read_all_data', 'pg_write_all_data', 'pg_maintain')
FROM pg_roles r
