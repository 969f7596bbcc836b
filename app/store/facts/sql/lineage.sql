-- The resources named in $1, and their ancestors.
WITH RECURSIVE lineage (name) AS (
    SELECT unnest($1::text[]) COLLATE "C"
    UNION
    SELECT (SELECT parent FROM grantline.resources WHERE name = lineage.name) FROM lineage WHERE name IS NOT NULL
)
SELECT resources.* FROM lineage JOIN grantline.resources USING (name)
