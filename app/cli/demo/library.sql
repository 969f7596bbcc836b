-- The library's own database. The manager owns it, staff lend books, and a patron sees only their own loans.
REVOKE ALL ON DATABASE library FROM PUBLIC;
GRANT CONNECT ON DATABASE library TO staff, patron, library_checker;

SET ROLE manager;

CREATE SCHEMA lending;
GRANT USAGE ON SCHEMA lending TO staff, patron;

CREATE TABLE lending.books (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    title text NOT NULL,
    slug text,
    shelf text,
    damaged boolean NOT NULL DEFAULT false
);
INSERT INTO lending.books (title, slug, shelf, damaged) VALUES
    ('Moby-Dick', 'moby-dick', 'novels', false), ('Emma', 'emma', 'novels', true), ('Atlas', 'atlas', 'maps', false);
GRANT SELECT ON lending.books TO staff, patron;
GRANT INSERT, UPDATE ON lending.books TO staff;

CREATE TABLE lending.loans (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    book_id integer NOT NULL REFERENCES lending.books,
    borrower text NOT NULL
);
INSERT INTO lending.loans (book_id, borrower) VALUES (1, 'patron'), (2, 'staff');
GRANT SELECT, INSERT, UPDATE, DELETE ON lending.loans TO staff;
GRANT SELECT ON lending.loans TO patron;
ALTER TABLE lending.loans ENABLE ROW LEVEL SECURITY;
CREATE POLICY all_loans ON lending.loans TO staff USING (true);
CREATE POLICY own_loans ON lending.loans FOR SELECT TO patron USING (borrower = current_user);

-- This grant is of no use, because staff were given no USAGE on the schema.
CREATE SCHEMA finance;
CREATE TABLE finance.fines (borrower text NOT NULL, amount numeric NOT NULL);
GRANT SELECT ON finance.fines TO staff;

-- A hole for the audit to find.
CREATE TABLE lending.suggestions (title text NOT NULL);
GRANT INSERT ON lending.suggestions TO PUBLIC;

-- What the examples of /docs change and remove.
CREATE ROLE analysts;
CREATE ROLE spare;
CREATE ROLE spare_to_rename;
GRANT analysts, spare TO manager;
GRANT analysts TO intern;
GRANT CONNECT ON DATABASE library TO clerk, intern;
CREATE SCHEMA events;
GRANT USAGE, CREATE ON SCHEMA events TO analysts;
CREATE TABLE events.bookings (clerk text NOT NULL, room text);
CREATE TABLE events.posters (title text NOT NULL);
CREATE TABLE events.spare (clerk text NOT NULL);
