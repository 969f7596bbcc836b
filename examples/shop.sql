-- A small database to govern. As a superuser, on a server for trials: createdb shop && psql shop -f examples/shop.sql
CREATE ROLE boss LOGIN CREATEROLE PASSWORD 'only an example';
CREATE ROLE reporting;
ALTER DATABASE shop OWNER TO boss;

SET ROLE boss;

CREATE SCHEMA sales;
CREATE TABLE sales.orders (id serial PRIMARY KEY, total numeric NOT NULL);
GRANT USAGE ON SCHEMA sales TO reporting;
GRANT SELECT ON sales.orders TO reporting;

CREATE SCHEMA billing;
CREATE TABLE billing.cards (holder text NOT NULL, number text NOT NULL);
