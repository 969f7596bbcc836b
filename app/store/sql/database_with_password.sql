-- The registration named $1, and the sealed password of its role $2.
-- One statement, so that a password is never paired with an address that was stored after it.
SELECT host, port, database, "user", sslmode, sealed_password,
    sslrootcert, sslcert, sealed_sslkey, connect_timeout, send_passwords,
CASE WHEN "user" = $2 THEN sealed_password ELSE (
    SELECT sealed_password FROM grantline.role_passwords AS stored WHERE stored.database = name AND role = $2
) END FROM grantline.databases WHERE name = $1
