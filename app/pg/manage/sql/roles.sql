-- Every role, or the one named $1, with its members and with what the login role can do with it.
-- Before 16 a membership has no options of its own, so they are read through JSON, where a missing column is null.
SELECT
    role.rolname AS name,
    role.rolcanlogin AS login,
    role.rolsuper AS superuser,
    role.rolcreaterole AS create_role,
    role.rolcreatedb AS create_database,
    role.rolbypassrls AS bypass_row_security,
    -- Python's times end with the year 9999.
    CASE WHEN role.rolvaliduntil < '10000-01-01Z' THEN greatest(role.rolvaliduntil AT TIME ZONE 'UTC', '0001-01-01')
        END AS valid_until,
    nullif(role.rolconnlimit, -1) AS connection_limit,
    pg_has_role(session_user, role.oid, 'USAGE') AS caller_inherits,
    pg_has_role(session_user, role.oid, :SET) AS caller_can_set,
    pg_has_role(session_user, role.oid, 'MEMBER WITH ADMIN OPTION') AS caller_is_admin,
    (
        SELECT coalesce(json_agg(json_build_array(
            member.rolname,
            pg_get_userbyid(membership.grantor),
            membership.admin_option,
            coalesce((to_jsonb(membership) -> 'inherit_option')::boolean, member.rolinherit),
            coalesce((to_jsonb(membership) -> 'set_option')::boolean, true)
        ) ORDER BY member.rolname, membership.grantor), '[]')
        FROM pg_auth_members AS membership
        JOIN pg_roles AS member ON member.oid = membership.member
        WHERE membership.roleid = role.oid
    ) AS members
FROM pg_roles AS role
WHERE $1::name IS NULL OR role.rolname = $1
ORDER BY role.rolname
