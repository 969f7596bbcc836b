-- The resources at which a relation is granted to the holders $1, or to a group that one of them is in.
WITH RECURSIVE holder (name) AS (
    SELECT unnest($1::text[]) COLLATE "C"
    UNION
    SELECT 'group:' || members.group_id FROM holder JOIN grantline.group_members AS members ON members.member = holder.name
)
SELECT DISTINCT resource FROM holder JOIN grantline.relation_grants ON subject = holder.name
