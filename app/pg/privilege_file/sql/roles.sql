-- Every role, with its memberships and with what the login role can do with it.
-- Before 16 a membership has no options of its own, so they are read through JSON, where a missing column is null.
SELECT
    rolname AS name,
    role.oid = 10 AS bootstrap,
    rolcanlogin AS login,
    array_remove(ARRAY[
        CASE WHEN rolsuper THEN 'superuser' END, CASE WHEN rolcreatedb THEN 'createdb' END,
        CASE WHEN rolcreaterole THEN 'createrole' END, CASE WHEN rolreplication THEN 'replication' END,
        CASE WHEN rolbypassrls THEN 'bypassrls' END, CASE WHEN NOT rolinherit THEN 'noinherit' END
    ], NULL) AS attributes,
    pg_has_role(session_user, role.oid, 'USAGE') AS inherited,
    pg_has_role(session_user, role.oid, :SET) AS settable,
    (
        SELECT coalesce(json_agg(json_build_array(
            pg_get_userbyid(roleid), pg_get_userbyid(grantor), admin_option,
            coalesce((to_jsonb(membership) -> 'inherit_option')::boolean, rolinherit),
            coalesce((to_jsonb(membership) -> 'set_option')::boolean, true)
        )), '[]')
        FROM pg_auth_members AS membership WHERE member = role.oid
    ) AS memberships
FROM pg_roles AS role
