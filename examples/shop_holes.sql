-- Two holes for `grantline pg audit` to find. After shop.sql: psql shop -f examples/shop_holes.sql
CREATE ROLE analyst LOGIN IN ROLE reporting;

SET ROLE boss;

CREATE SCHEMA support;
GRANT USAGE ON SCHEMA support TO PUBLIC;

CREATE TABLE support.tickets (author name NOT NULL, body text NOT NULL);
ALTER TABLE support.tickets ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON support.tickets USING (author = current_user);
CREATE VIEW support.all_tickets AS SELECT author, body FROM support.tickets;
GRANT SELECT ON support.tickets, support.all_tickets TO reporting;

CREATE TABLE support.feedback (body text NOT NULL);
GRANT INSERT ON support.feedback TO PUBLIC;
