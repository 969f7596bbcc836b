-- One user of each user type, among those not named in $1.
SELECT DISTINCT ON (user_type) * FROM grantline.users
WHERE user_type IS NOT NULL AND NOT EXISTS (SELECT FROM unnest($1::text[]) AS named WHERE named = id)
ORDER BY user_type, id
