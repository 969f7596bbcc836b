-- A few custom roles that hold any permission of $1, among those not named in $2.
-- Materialized, as under the LIMIT the planner would scan the table in the hope of an early match.
WITH holding AS MATERIALIZED (SELECT * FROM grantline.custom_roles WHERE permissions && (SELECT $1::text[]))
SELECT * FROM holding WHERE NOT EXISTS (SELECT FROM unnest($2::text[]) AS named WHERE named = name) LIMIT 20
