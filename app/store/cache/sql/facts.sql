-- All that some decisions read, and the revision of which it is true: one statement, so one snapshot.
-- $1 subjects, $2 resources, $3 credentials, $4 databases, $5 custom roles, $6 groups that the caller already holds.
-- A subject brings its groups, a credential its user, a resource what it links to, and the ancestors of both.
-- A subject also brings the first 1,000 of its grants' custom roles. A decision asks for any other that it needs.
-- Each array is behind a SELECT. A planner that saw their lengths would plan every call anew, at many times its cost.
WITH RECURSIVE credential AS (
    SELECT * FROM grantline.credentials WHERE id = ANY ((SELECT $3::text[])::text[])
), holder (name) AS (
    SELECT unnest((SELECT $1::text[]) || ARRAY(SELECT 'user:' || user_id FROM credential)) COLLATE "C"
    UNION
    SELECT unnest(ARRAY(SELECT 'group:' || group_id FROM grantline.group_members WHERE member = holder.name))
    FROM holder
), place (name) AS (
    -- In one array, which the planner takes for ten names. It sizes this union's hash table by its estimate.
    SELECT unnest((SELECT $2::text[]) || ARRAY(
        SELECT json_array_elements_text(link.value)
        FROM unnest((SELECT $2::text[])) AS asked,
            json_each((SELECT links FROM grantline.resources WHERE name = asked)) AS link
    )) COLLATE "C"
    UNION
    SELECT (SELECT parent FROM grantline.resources WHERE name = place.name) FROM place WHERE name IS NOT NULL
)
SELECT 'head' AS kind, stamp::text COLLATE "C" AS name, to_json(revision) AS fact FROM grantline.head
UNION ALL
SELECT 's', holder.name, json_build_array(
    CASE
        WHEN starts_with(holder.name, 'user:') THEN (
            SELECT json_build_array(sso, active, admin, user_type, attributes, (
                SELECT json_object_agg(database, role) FROM grantline.collaborators WHERE user_id = users.id
            ), (SELECT true FROM grantline.accounts WHERE user_id = users.id))
            FROM grantline.users WHERE id = substr(holder.name, 6)
        )
        WHEN starts_with(holder.name, 'group:') THEN (
            SELECT json_build_array(sso) FROM grantline.groups WHERE id = substr(holder.name, 7)
        )
        WHEN starts_with(holder.name, 'deleted:') THEN (
            SELECT '[]'::json FROM grantline.deleted_users WHERE id = substr(holder.name, 9)
        )
        ELSE '[]'::json
    END,
    (SELECT json_agg('group:' || group_id) FROM grantline.group_members WHERE member = holder.name),
    (
        SELECT json_agg(json_build_array(resource, role, extract(epoch FROM expires_at)))
        FROM grantline.grants WHERE subject = holder.name
    ),
    (SELECT json_object_agg(resource, slots) FROM grantline.memberships WHERE subject = holder.name)
)
FROM holder WHERE holder.name <> ALL ((SELECT $6::text[])::text[])
UNION ALL
SELECT 'r', wanted.name, (
    SELECT json_build_array(parent, scheme, attributes, links) FROM grantline.resources WHERE name = wanted.name
)
FROM place AS wanted WHERE wanted.name IS NOT NULL
UNION ALL
SELECT 'o', wanted.name, (
    SELECT json_build_array(permissions, display_name) FROM grantline.custom_roles WHERE name = wanted.name
)
FROM (
    SELECT unnest((SELECT $5::text[])) COLLATE "C"
    UNION
    SELECT granted.role FROM holder, LATERAL (
        SELECT role FROM (SELECT role FROM grantline.grants WHERE subject = holder.name OFFSET 0) AS own
        WHERE strpos(role, '@') > 0 LIMIT 1000
    ) AS granted
    WHERE holder.name <> ALL ((SELECT $6::text[])::text[])
) AS wanted (name)
UNION ALL
SELECT 'c', id, json_build_array(user_id, kind, digest, extract(epoch FROM expires_at)) FROM credential
UNION ALL
SELECT 'c', id, '["", "signed_out", "", 0]' FROM grantline.signed_out_tokens WHERE id = ANY ((SELECT $3::text[])::text[])
UNION ALL
SELECT 'd', name, json_build_array(
    host, port, database, "user", sslmode, sealed_password,
    sslrootcert, sslcert, sealed_sslkey, connect_timeout, send_passwords
)
FROM grantline.databases WHERE name = ANY ((SELECT $4::text[])::text[])
