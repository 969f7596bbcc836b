-- The holders $1 and their members, through any depth of groups.
WITH RECURSIVE holder (name) AS (
    SELECT unnest($1::text[]) COLLATE "C"
    UNION
    SELECT members.member
    FROM holder JOIN grantline.group_members AS members ON members.group_id = substr(holder.name, 7)
    WHERE starts_with(holder.name, 'group:')
)
SELECT name FROM holder
