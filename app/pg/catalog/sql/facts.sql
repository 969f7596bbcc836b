-- All that a batch of questions needs from the catalog, in one snapshot. catalog.py reads the result.
--
--   $1       the PostgreSQL roles that are named, as subjects or as resources
--   $2       the schemas that are named
--   $3..$5   the relations: schema, name and objects.Detail
--   $6, $7   the functions: schema and name
--   $8..$11  privileges for has_*_privilege to confirm: position in $1, kind of object, its position, privilege
--   $12, $13 more relations, by OID, and their objects.Detail
--   $14      more functions, by OID
--   $15      whether names will be looked up in search paths
--
-- No name is cast to regclass or the like, which would need USAGE on its schema and fail the batch when it is missing.
-- Nothing here takes a lock on a user's table. OFFSET 0 keeps a subquery as an index lookup that runs once a row.
-- Each recursion starts from one row, because the hash table that a large estimate gets is cleared on every run.
WITH RECURSIVE
named AS MATERIALIZED (
    SELECT
        ARRAY(SELECT (SELECT oid FROM pg_roles WHERE rolname = name) FROM unnest($1::name[]) name) AS roles,
        ARRAY(SELECT (SELECT oid FROM pg_namespace WHERE nspname = name) FROM unnest($2::name[]) name) AS schemas
),
named_relation AS MATERIALIZED (
    SELECT ARRAY(
        SELECT (
            SELECT oid FROM pg_class
            WHERE relname = q.name AND relnamespace = named.schemas[q.schema]
                AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
        )
        FROM ROWS FROM (unnest($3::text::int[]), unnest($4::name[])) q (schema, name)
    ) AS oids
    FROM named
),
-- The relations that are named, and then those that their views, policies, defaults and foreign keys lead to.
-- Stored expressions are searched as text, because pg_depend leaves out whatever is built in.
relation (leads_to, details, detail, facts, more, view_owner) AS (
    SELECT oids || $12::text::oid[], $5::text::int[] || $13::text::int[], 0, NULL::text, NULL::text, NULL::oid
    FROM named_relation
    UNION
    SELECT
        CASE WHEN more.facts IS NOT NULL THEN links.children || links.referrers || ARRAY(
            SELECT least(digits[1]::int8, 4294967295)::oid
            FROM regexp_matches(more.facts COLLATE "C", ':relid ([0-9]{1,10}) ', 'g') digits
            WHERE strpos(more.facts, ':relid ') > 0
            UNION ALL
            -- A regclass constant, such as the argument of nextval, is stored as its bytes.
            SELECT ((b[1]::int8 & 255) + (b[2]::int8 & 255) * 256 + (b[3]::int8 & 255) * 65536
                + (b[4]::int8 & 255) * 16777216)::oid
            FROM unnest((string_to_array(more.facts, '{CONST :consttype 2205 '))[2:]) constant,
                split_part(split_part(constant, '}', 1), ' [ ', 2) bytes, string_to_array(bytes, ' ') b
            WHERE bytes ~ '^(?:-?[0-9]{1,3} ){4}'
        ) END,
        NULL::int[],
        greatest(wanted.detail, 2),
        array_to_json(ARRAY[
            c.oid::text, wanted.detail::text, c.relkind::text,
            (SELECT nspname::text FROM pg_namespace WHERE oid = c.relnamespace), c.relname::text,
            pg_get_userbyid(c.relowner)::text,
            coalesce(c.relacl, acldefault(CASE c.relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", c.relowner))::text,
            c.relpersistence::text, c.relispopulated::text
        ])::text COLLATE "default",
        more.facts,
        CASE WHEN c.relkind = 'v' OR c.relhasrules THEN c.relowner END
    FROM (SELECT * FROM relation WHERE cardinality(leads_to) > 0) parent,
    LATERAL (
        SELECT oid, coalesce(detail, parent.detail)
        FROM ROWS FROM (unnest(parent.leads_to), unnest(parent.details)) q (oid, detail) OFFSET 0
    ) wanted (oid, detail),
    LATERAL (SELECT * FROM pg_class WHERE oid = wanted.oid OFFSET 0) c,
    LATERAL (
        SELECT
            CASE WHEN wanted.detail >= 5 THEN ARRAY(SELECT inhrelid FROM pg_inherits WHERE inhparent = c.oid) END,
            CASE WHEN wanted.detail >= 5 THEN ARRAY(
                SELECT (SELECT conrelid FROM pg_constraint WHERE oid = t.tgconstraint AND confrelid = c.oid)
                FROM pg_trigger t WHERE t.tgrelid = c.oid AND t.tgisinternal
            ) END
        OFFSET 0
    ) links (children, referrers),
    LATERAL (
        -- Null for the plain case: a table that is only read, with no column privileges and no row security.
        SELECT CASE WHEN (c.relkind <> 'S' OR wanted.detail >= 4) AND (
            wanted.detail >= 2 OR c.relkind = 'v' OR c.relrowsecurity
            OR wanted.detail = 1 AND (c.relhastriggers OR c.relhasrules OR c.relhassubclass)
            OR (SELECT true FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND attacl IS NOT NULL LIMIT 1)
        ) THEN json_build_object(
            'columns', (
                SELECT json_agg(CASE
                    WHEN a.attacl IS NULL
                        AND (wanted.detail < 3 OR NOT a.atthasdef AND a.attidentity = '' AND a.atttypid < 12000)
                    THEN json_build_array(a.attnum, a.attname)
                    ELSE json_build_array(
                        a.attnum, a.attname, a.attacl::text, a.attidentity, a.attgenerated <> '',
                        CASE
                            WHEN wanted.detail < 3 THEN NULL
                            WHEN a.atthasdef THEN (
                                SELECT adbin FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum
                            )
                            ELSE (SELECT typdefaultbin FROM pg_type WHERE oid = a.atttypid)
                        END,
                        CASE WHEN wanted.detail >= 3 AND a.atttypid >= 12000 THEN (
                            WITH RECURSIVE domain (oid) AS (
                                SELECT a.atttypid
                                UNION ALL
                                SELECT (SELECT typbasetype FROM pg_type WHERE oid = domain.oid AND typtype = 'd')
                                FROM domain WHERE domain.oid IS NOT NULL
                            )
                            SELECT string_agg(
                                (SELECT string_agg(conbin, ' ') FROM pg_constraint WHERE contypid = domain.oid), ' '
                            )
                            FROM domain
                        ) END
                    )
                END)
                FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
            ),
            'view', CASE WHEN c.relkind = 'v' THEN json_build_array(
                (SELECT ev_action FROM pg_rewrite WHERE ev_class = c.oid AND rulename = '_RETURN'),
                (SELECT option_value::bool FROM pg_options_to_table(c.reloptions)
                    WHERE option_name = 'security_invoker'),
                (SELECT option_value FROM pg_options_to_table(c.reloptions) WHERE option_name = 'check_option')
            ) END,
            'row_security', CASE WHEN c.relrowsecurity THEN json_build_array(c.relforcerowsecurity, (
                SELECT json_agg(json_build_array(
                    polname, polcmd, polpermissive,
                    ARRAY(SELECT CASE WHEN r = 0 THEN '' ELSE pg_get_userbyid(r) END FROM unnest(polroles) r),
                    polqual, polwithcheck
                ))
                FROM pg_policy WHERE polrelid = c.oid
            )) END,
            -- A trigger's function is spelt as a call in a tree is, so that `routine` finds it.
            'triggers', CASE WHEN wanted.detail >= 1 AND c.relhastriggers THEN (
                SELECT json_agg(json_build_array(
                    tgname, tgenabled, tgtype, tginitdeferred, tgattr::int2[], tgqual, concat('funcid ', tgfoid, ' '),
                    tgoldtable, tgnewtable
                ))
                FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal AND tgenabled <> 'D'
            ) END,
            -- PostgreSQL enforces a foreign key by triggers, whose twelve functions have fixed OIDs.
            'foreign_keys', CASE WHEN wanted.detail >= 1 AND c.relhastriggers THEN (
                SELECT json_agg((
                    SELECT json_build_array(
                        k.conname, t.tgenabled, t.tginitdeferred, t.tgfoid::int8, t.tgconstrrelid::int8,
                        k.conkey, k.confkey,
                        CASE WHEN t.tgfoid IN (1650, 1652) THEN to_json(k) -> 'confdelsetcols' END,
                        ARRAY(
                            SELECT (
                                SELECT nspname FROM pg_namespace
                                WHERE oid = (SELECT oprnamespace FROM pg_operator WHERE oid = operator)
                            )
                            FROM unnest(k.conpfeqop) operator WHERE operator >= 12000
                        )
                    )
                    FROM pg_constraint k WHERE k.oid = t.tgconstraint
                ))
                FROM pg_trigger t
                WHERE t.tgrelid = c.oid AND t.tgisinternal AND t.tgfoid BETWEEN 1644 AND 1655 AND t.tgenabled <> 'D'
            ) END,
            -- A partition's copy of a trigger adds nothing, except that NO ACTION reads the partition as its own owner.
            'descendants', CASE WHEN wanted.detail >= 1 AND c.relhassubclass THEN (
                WITH RECURSIVE below (oid, depth) AS (
                    SELECT c.oid, 0
                    UNION
                    SELECT child.inhrelid, below.depth + 1
                    FROM below, LATERAL (SELECT inhrelid FROM pg_inherits WHERE inhparent = below.oid OFFSET 0) child
                )
                SELECT json_build_array(
                    json_agg(below.oid::int8) FILTER (WHERE (
                        SELECT true FROM pg_trigger t
                        WHERE t.tgrelid = below.oid AND t.tgenabled <> 'D' AND (
                            t.tgparentid = 0 OR t.tgfoid BETWEEN 1652 AND 1655
                            OR (SELECT tgenabled <> t.tgenabled FROM pg_trigger WHERE oid = t.tgparentid)
                        )
                        LIMIT 1
                    )),
                    CASE WHEN c.relkind = 'p' AND count(*) > 1 THEN CASE WHEN max(depth) > 1 THEN '{0}' ELSE (
                        SELECT partattrs::int2[] FROM pg_partitioned_table WHERE partrelid = c.oid
                    ) END END
                )
                FROM below WHERE depth > 0
            ) END,
            'rules', CASE WHEN wanted.detail >= 1 AND c.relhasrules THEN (
                SELECT json_agg(json_build_array(rulename, ev_enabled, ev_type, is_instead, ev_qual, ev_action))
                FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1' AND ev_enabled <> 'D'
            ) END,
            'checks', CASE WHEN wanted.detail >= 3 THEN concat_ws(
                ' ',
                CASE WHEN c.relchecks > 0 THEN (
                    SELECT string_agg(conbin, ' ') FROM pg_constraint WHERE conrelid = c.oid
                ) END,
                CASE WHEN c.relhasindex THEN (
                    SELECT string_agg(concat(indexprs, indpred), '') FROM pg_index WHERE indrelid = c.oid
                ) END,
                CASE WHEN c.relkind = 'p' THEN (SELECT partexprs FROM pg_partitioned_table WHERE partrelid = c.oid) END
            ) END,
            'links', CASE WHEN wanted.detail >= 4 THEN json_build_array(
                links.children::int8[], array_remove(links.referrers, NULL)::int8[], (
                    SELECT json_object_agg(d.deptype, (pg_identify_object(d.refclassid, d.refobjid, 0)).identity)
                    FROM pg_depend d
                    WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.objsubid = 0
                        AND (d.deptype IN ('i', 'e') OR d.deptype = 'a' AND c.relkind = 'S')
                )
            ) END
        )::text COLLATE "default" END
        OFFSET 0
    ) more (facts)
),
-- The functions that are named, each with all its overloads, and those that the stored expressions call.
routine (oid, named) AS (
    SELECT p.oid, true
    FROM named, ROWS FROM (unnest($6::text::int[]), unnest($7::name[])) q (schema, name),
        LATERAL (SELECT oid FROM pg_proc WHERE proname = q.name AND pronamespace = named.schemas[q.schema] OFFSET 0) p
    UNION ALL
    SELECT unnest($14::text::oid[]), false
    UNION ALL
    SELECT least(digits::int8, 4294967295)::oid, false
    FROM (
        SELECT DISTINCT split_part(rest, ' ', 1) COLLATE "C"
        FROM relation, unnest((string_to_array(replace(relation.more, 'fnoid ', 'funcid '), 'funcid '))[2:]) rest
        WHERE relation.more IS NOT NULL
    ) call (digits)
    WHERE digits ~ '^[0-9]{1,10}$'
),
-- The functions that a body's text can reach without naming them, each with the word that it would hold instead.
-- A cast that is applied unasked has the empty word, which every text holds.
-- Compiled ones, such as an extension's operators, run no SQL and are left out.
indirect (word, oid) AS MATERIALIZED (
    SELECT lower(word), oid FROM (
        SELECT oprname::text, oprcode::oid FROM pg_operator WHERE oid >= 16384
        UNION ALL
        SELECT (SELECT typname::text FROM pg_type WHERE oid = casttarget), castfunc FROM pg_cast WHERE oid >= 16384
        UNION ALL
        SELECT '', castfunc FROM pg_cast WHERE oid >= 16384 AND castcontext <> 'e'
        UNION ALL
        SELECT (SELECT typname::text FROM pg_type WHERE oid = contypid), digits[1]::oid
        FROM pg_constraint, regexp_matches(conbin::text COLLATE "C", 'funcid ([0-9]{5,10}) ', 'g') digits
        WHERE contypid >= 16384
    ) backing (word, oid)
    WHERE (
        SELECT (SELECT lanname NOT IN ('c', 'internal') FROM pg_language WHERE oid = prolang)
        FROM pg_proc WHERE oid = backing.oid AND oid >= 16384
    )
),
db AS MATERIALIZED (
    SELECT oid, datname, datdba, datacl, datallowconn, datconnlimit, datistemplate
    FROM pg_database WHERE datname = current_database()
),
-- In the order in which they override one another.
setting AS MATERIALIZED (
    SELECT s.setrole, split_part(entry, '=', 1) AS name, substr(entry, strpos(entry, '=') + 1) AS value
    FROM db, named, pg_db_role_setting s, unnest(s.setconfig) entry
    WHERE s.setdatabase = ANY (ARRAY[0, db.oid])
        AND (s.setrole = ANY (named.roles || 0::oid) OR pg_get_userbyid(s.setrole) = session_user)
        AND split_part(entry, '=', 1) IN (
            'default_transaction_read_only', 'row_security', 'role', 'search_path', 'session_replication_role'
        )
    ORDER BY s.setrole <> 0, s.setdatabase <> 0
),
-- The roles that are named, those that their sessions start as, the owners of views and rules, and their groups.
role (oid) AS (
    SELECT unnest(
        roles || 'pg_database_owner'::regrole::oid
        || ARRAY(SELECT (SELECT oid FROM pg_roles WHERE rolname = setting.value::name) FROM setting WHERE name = 'role')
        || ARRAY(SELECT view_owner FROM relation WHERE view_owner IS NOT NULL)
    )
    FROM named
    UNION
    SELECT m.roleid FROM role, LATERAL (SELECT roleid FROM pg_auth_members WHERE member = role.oid OFFSET 0) m
)
SELECT json_build_object(
    'version', current_setting('server_version_num')::int,
    'standby', pg_is_in_recovery(),
    'database', json_build_array(
        db.datname, pg_get_userbyid(db.datdba), coalesce(db.datacl, acldefault('d', db.datdba))::text,
        db.datallowconn, db.datconnlimit, db.datistemplate
    ),
    'asker', session_user,
    -- The server's own settings, where they are not the usual ones. pg_settings is slow, and is read only then.
    'server_settings', (
        SELECT json_object_agg(unusual.name, unusual.value)
        FROM (
            VALUES ('default_transaction_read_only', 'on'), ('row_security', 'off'),
                ('session_replication_role', 'replica')
        ) unusual (name, value)
        WHERE CASE WHEN current_setting(unusual.name) = unusual.value THEN (
            SELECT source NOT IN ('global', 'database', 'user', 'database user')
            FROM pg_settings WHERE name = unusual.name
        ) END
    ),
    -- What this session started with, and its source if unusual. Both show only between a reset and our own value.
    'first_search_path', CASE WHEN $15 THEN (ARRAY[
        set_config('search_path', NULL, true),
        CASE WHEN current_setting('search_path') <> '"$user", public' THEN (
            SELECT source FROM pg_settings WHERE name = 'search_path'
        ) END,
        set_config('search_path', 'pg_catalog, pg_temp', true)
    ])[:2] END,
    'settings', (
        SELECT json_agg(json_build_array(CASE WHEN setrole = 0 THEN '' ELSE pg_get_userbyid(setrole) END, name, value))
        FROM setting
    ),
    'roles', (
        SELECT json_agg(json_build_array(
            r.oid::int8, r.rolname, r.rolsuper, r.inherit_option, r.rolcreaterole, r.rolcreatedb, r.rolcanlogin,
            r.rolreplication, r.rolbypassrls, r.rolconnlimit, coalesce(r.rolvaliduntil < statement_timestamp(), false),
            (
                -- Before PostgreSQL 16 a membership has no options of its own, and these two names resolve to r's.
                SELECT json_agg(json_build_array(pg_get_userbyid(roleid), admin_option, inherit_option, set_option))
                FROM pg_auth_members WHERE member = r.oid
            )
        ))
        FROM role, LATERAL (
            SELECT *, rolinherit AS inherit_option, true AS set_option FROM pg_roles WHERE oid = role.oid OFFSET 0
        ) r
    ),
    'schemas', (
        SELECT json_agg(json_build_array(
            n.oid::int8, n.nspname, pg_get_userbyid(n.nspowner), coalesce(n.nspacl, acldefault('n', n.nspowner))::text,
            (
                SELECT true FROM pg_depend
                WHERE classid = 'pg_namespace'::regclass AND objid = n.oid AND deptype = 'e' LIMIT 1
            )
        ))
        -- A search path's `$user` is the schema that has the role's name.
        FROM pg_namespace n WHERE n.oid = ANY (named.schemas || CASE WHEN $15 THEN ARRAY(
            SELECT (SELECT oid FROM pg_namespace WHERE nspname = pg_get_userbyid(role.oid)) FROM role
        ) END)
    ),
    'functions', (
        SELECT json_agg(json_build_array(
            p.oid::int8, (SELECT nspname FROM pg_namespace WHERE oid = p.pronamespace), p.proname,
            oidvectortypes(p.proargtypes), pg_get_userbyid(p.proowner),
            coalesce(p.proacl, acldefault('f', p.proowner))::text, p.provolatile = 'v' OR p.proretset,
            p.prorettype IN ('trigger'::regtype, 'event_trigger'::regtype),
            CASE WHEN routine.named THEN (
                SELECT true FROM pg_depend
                WHERE classid = 'pg_proc'::regclass AND objid = p.oid AND deptype IN ('i', 'e') LIMIT 1
            ) END,
            CASE WHEN routine.named THEN ARRAY(
                SELECT json_build_array(
                    (SELECT nspname FROM pg_namespace WHERE oid = t.typnamespace), t.typname, t.oid <> argument.oid,
                    (SELECT true FROM pg_type WHERE typname = t.typname AND typnamespace = 'pg_catalog'::regnamespace)
                )
                FROM unnest(p.proargtypes::oid[]) argument (oid), LATERAL (
                    SELECT * FROM pg_type
                    WHERE oid = (
                        SELECT CASE WHEN typarray = 0 AND typelem <> 0 THEN typelem ELSE oid END
                        FROM pg_type WHERE oid = argument.oid
                    )
                    OFFSET 0
                ) t
            ) END,
            p.pronargs - p.pronargdefaults, CASE WHEN p.provariadic = 0 THEN p.pronargs END,
            CASE WHEN p.oid >= 16384 THEN json_build_array(
                (SELECT lanname FROM pg_language WHERE oid = p.prolang), p.prosrc, p.prosqlbody, p.prosecdef,
                p.proconfig, p.provolatile = 'v', p.proretset, (
                    SELECT json_agg((
                        SELECT json_build_array(
                            (SELECT nspname FROM pg_namespace WHERE oid = pronamespace), proname,
                            oidvectortypes(proargtypes), reached.by_any_text
                        )
                        FROM pg_proc WHERE oid = reached.oid
                    ))
                    FROM (
                        SELECT oid, word = '' AS by_any_text FROM indirect
                        WHERE p.prosqlbody IS NULL AND strpos(lower(p.prosrc), word) > 0
                        UNION
                        SELECT digits[1]::oid, false
                        FROM regexp_matches(p.proargdefaults::text COLLATE "C", 'funcid ([0-9]{5,10}) ', 'g') digits
                    ) reached
                    WHERE reached.oid >= 16384
                )
            ) END
        ) ORDER BY routine.named)
        FROM routine, LATERAL (SELECT * FROM pg_proc WHERE oid = routine.oid OFFSET 0) p
    ),
    'relations', (
        SELECT '[' || string_agg(concat('[', facts, ',', coalesce(more, 'null'), ']'), ',') || ']'
        FROM relation WHERE facts IS NOT NULL
    )::json,
    'confirmed', ARRAY(
        SELECT CASE q.kind
            WHEN 'database' THEN has_database_privilege(named.roles[q.role], db.oid, q.privilege)
            WHEN 'schema' THEN has_schema_privilege(named.roles[q.role], named.schemas[q.object], q.privilege)
            WHEN 'table' THEN has_table_privilege(named.roles[q.role], named_relation.oids[q.object], q.privilege)
            WHEN 'columns' THEN
                has_any_column_privilege(named.roles[q.role], named_relation.oids[q.object], q.privilege)
        END
        FROM ROWS FROM (
            unnest($8::text::int[]), unnest($9::text::text[]), unnest($10::text::int[]), unnest($11::text::text[])
        ) q (role, kind, object, privilege)
    )
)::text
FROM db, named, named_relation
