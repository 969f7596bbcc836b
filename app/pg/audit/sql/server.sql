-- The database, its schemas and default privileges, and the roles of the whole server.
SELECT json_build_object(
    'version', current_setting('server_version_num')::int,
    'places', (
        SELECT json_agg(json_build_array(kind, name, pg_get_userbyid(owner), acl::text, (
            SELECT json_agg(json_build_array(
                pg_get_userbyid(grantor), coalesce(pg_get_userbyid(nullif(grantee, 0)), ''), privilege_type, NULL
            ))
            FROM aclexplode(nullif(acl, '{}')) WHERE grantor <> owner
        )) ORDER BY kind, name)
        FROM (
            SELECT 'database', datname, datdba, coalesce(datacl, acldefault('d', datdba))
            FROM pg_database WHERE datname = current_database()
            UNION ALL
            SELECT 'schema', nspname, nspowner, coalesce(nspacl, acldefault('n', nspowner))
            FROM pg_namespace WHERE nspname !~ '^pg_(toast|temp_)'
        ) place (kind, name, owner, acl)
    ),
    'defaults', (
        SELECT json_agg(json_build_array(
            pg_get_userbyid(defaclrole), (SELECT nspname FROM pg_namespace WHERE oid = defaclnamespace),
            defaclobjtype, defaclacl::text
        ) ORDER BY oid)
        FROM pg_default_acl
    ),
    'roles', (
        SELECT json_agg(json_build_array(
            r.oid::int8, r.rolname, r.rolsuper, r.rolinherit, r.rolcreaterole, r.rolcreatedb, r.rolcanlogin,
            r.rolreplication, r.rolbypassrls, r.rolconnlimit, coalesce(r.rolvaliduntil < statement_timestamp(), false),
            (
                -- Before PostgreSQL 16 a membership has no options of its own, and these two names resolve to r's.
                SELECT json_agg(json_build_array(
                    pg_get_userbyid(roleid), admin_option, inherit_option, set_option, pg_get_userbyid(grantor)
                ) ORDER BY roleid, grantor)
                FROM pg_auth_members WHERE member = r.oid
            )
        ) ORDER BY r.rolname)
        FROM (SELECT *, rolinherit AS inherit_option, true AS set_option FROM pg_roles) r
    )
)::text
