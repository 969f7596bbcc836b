-- The facts with the keys given, the ancestors of the resources among them, and the users with the logins of $15.
-- Also, as `account`, each id of $1 that has a password or was deleted, and as `parent`, each resource with a child.
-- Each name in braces stands for a list of columns. Each array is behind a SELECT, so that one plan serves every call,
-- and each LIMIT and OFFSET keeps that plan to one look into an index for each key.
WITH RECURSIVE lineage (name) AS (
    SELECT unnest((SELECT $5::text[])) COLLATE "C"
    UNION
    SELECT (SELECT parent FROM grantline.resources WHERE name = lineage.name) FROM lineage WHERE name IS NOT NULL
), placed AS (
    SELECT found.* FROM lineage, LATERAL (SELECT * FROM grantline.resources WHERE name = lineage.name LIMIT 1) AS found
)
{users} FROM unnest((SELECT $1::text[])) AS asked (id),
    LATERAL (SELECT * FROM grantline.users WHERE id = asked.id LIMIT 1) AS found
UNION ALL
{users} FROM unnest((SELECT $15::text[])) AS asked (login),
    LATERAL (SELECT * FROM grantline.users WHERE login = asked.login OFFSET 0) AS found
UNION ALL
{account} FROM unnest((SELECT $1::text[])) AS asked (id), LATERAL (
    SELECT user_id AS id FROM grantline.accounts WHERE user_id = asked.id
    UNION ALL
    SELECT id FROM grantline.deleted_users WHERE id = asked.id
    LIMIT 1
) AS found
UNION ALL
{groups} FROM unnest((SELECT $2::text[])) AS asked (id),
    LATERAL (SELECT * FROM grantline.groups WHERE id = asked.id LIMIT 1) AS found
UNION ALL
{group_members} FROM unnest((SELECT $3::text[]), (SELECT $4::text[])) AS asked (group_id, member), LATERAL (
    SELECT * FROM grantline.group_members WHERE group_id = asked.group_id AND member = asked.member LIMIT 1
) AS found
UNION ALL
{resources} FROM placed AS found
UNION ALL
-- The ORDER BY is that of the index. Without it, a table in which most rows share a parent would be scanned.
{parent} FROM placed AS found
WHERE found.name = (SELECT parent FROM grantline.resources WHERE parent >= found.name ORDER BY parent LIMIT 1)
UNION ALL
{grants} FROM unnest((SELECT $6::text[]), (SELECT $7::text[]), (SELECT $8::text[])) AS asked (subject, resource, role),
    LATERAL (
        SELECT * FROM grantline.grants
        WHERE subject = asked.subject AND resource = asked.resource AND role = asked.role LIMIT 1
    ) AS found
UNION ALL
{memberships} FROM unnest((SELECT $9::text[]), (SELECT $10::text[])) AS asked (subject, resource), LATERAL (
    SELECT * FROM grantline.memberships WHERE subject = asked.subject AND resource = asked.resource LIMIT 1
) AS found
UNION ALL
{custom_roles} FROM unnest((SELECT $11::text[])) AS asked (name),
    LATERAL (SELECT * FROM grantline.custom_roles WHERE name = asked.name LIMIT 1) AS found
UNION ALL
{relation_grants}
FROM unnest((SELECT $12::text[]), (SELECT $13::text[]), (SELECT $14::text[])) AS asked (subject, resource, role),
    LATERAL (
        SELECT * FROM grantline.relation_grants
        WHERE subject = asked.subject AND resource = asked.resource AND role = asked.role LIMIT 1
    ) AS found
