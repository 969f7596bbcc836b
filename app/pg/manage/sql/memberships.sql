-- Every group of the roles $1, at any depth, whatever the options of the memberships.
WITH RECURSIVE held (member, oid) AS (
    SELECT rolname, oid FROM pg_roles WHERE rolname = ANY ($1::name[])
    UNION
    SELECT held.member, roleid FROM held JOIN pg_auth_members ON pg_auth_members.member = held.oid
)
SELECT member, oid, rolname FROM held JOIN pg_roles USING (oid) WHERE rolname <> member ORDER BY member, rolname
