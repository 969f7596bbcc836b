-- Every privilege that the role $1 holds or has granted on what it does not own, in this database or on the server.
-- $2 and $3 are the OIDs and access lists of parameters, whose catalog PostgreSQL 14 lacks.
WITH role AS (SELECT oid FROM pg_roles WHERE rolname = $1),
mention AS (
    SELECT DISTINCT classid, objid, objsubid, dbid = 0 AS shared FROM pg_shdepend, role
    WHERE refclassid = 'pg_authid'::regclass AND refobjid = role.oid AND deptype = 'a'
        AND dbid IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
),
list (catalog, oid, part, kind, owner, acl, schema, column_name) AS NOT MATERIALIZED (
    SELECT 'pg_class', oid, 0, CASE relkind WHEN 'S' THEN 'SEQUENCE' ELSE 'TABLE' END, relowner, relacl, relnamespace,
        NULL::name
    FROM pg_class
    UNION ALL
    SELECT 'pg_class', oid, attnum, 'TABLE', relowner, attacl, relnamespace, attname
    FROM pg_class JOIN pg_attribute ON attrelid = oid
    UNION ALL SELECT 'pg_proc', oid, 0, 'ROUTINE', proowner, proacl, pronamespace, NULL FROM pg_proc
    UNION ALL SELECT 'pg_type', oid, 0, 'TYPE', typowner, typacl, typnamespace, NULL FROM pg_type
    UNION ALL SELECT 'pg_namespace', oid, 0, 'SCHEMA', nspowner, nspacl, NULL, NULL FROM pg_namespace
    UNION ALL SELECT 'pg_database', oid, 0, 'DATABASE', datdba, datacl, NULL, NULL FROM pg_database
    UNION ALL SELECT 'pg_language', oid, 0, 'LANGUAGE', lanowner, lanacl, NULL, NULL FROM pg_language
    UNION ALL SELECT 'pg_tablespace', oid, 0, 'TABLESPACE', spcowner, spcacl, NULL, NULL FROM pg_tablespace
    UNION ALL SELECT 'pg_foreign_server', oid, 0, 'FOREIGN SERVER', srvowner, srvacl, NULL, NULL FROM pg_foreign_server
    UNION ALL
    SELECT 'pg_foreign_data_wrapper', oid, 0, 'FOREIGN DATA WRAPPER', fdwowner, fdwacl, NULL, NULL
    FROM pg_foreign_data_wrapper
    UNION ALL SELECT 'pg_largeobject', oid, 0, 'LARGE OBJECT', lomowner, lomacl, NULL, NULL FROM pg_largeobject_metadata
    UNION ALL
    SELECT 'pg_parameter_acl', oid, 0, 'PARAMETER', 10::oid, acl::aclitem[], NULL, NULL
    FROM unnest($2::oid[], $3::text[]) AS parameter (oid, acl)
)
SELECT
    pg_describe_object(classid, objid, 0) AS object,
    shared AND (kind, objid) <> ('DATABASE', (SELECT oid FROM pg_database WHERE datname = current_database())) AS shared,
    kind || ' ' || (pg_identify_object(classid, objid, 0)).identity AS target,
    pg_get_userbyid(grantor) AS grantor,
    pg_get_userbyid(nullif(grantee, 0)) AS grantee,
    array_agg(privilege_type || coalesce(' (' || quote_ident(column_name) || ')', '') ORDER BY privilege_type, part)
        AS privileges,
    grantor = owner AS by_owner,
    pg_has_role(session_user, grantor, 'USAGE') AS inherited,
    pg_has_role(session_user, grantor, :SET) AS settable,
    schema IS NULL OR has_schema_privilege(grantor, schema, 'USAGE') AS grantor_can_name
FROM mention
JOIN list ON (list.catalog, list.oid, list.part) = (classid::regclass::text, objid, objsubid)
CROSS JOIN aclexplode(nullif(acl, '{}'))
JOIN role ON role.oid IN (grantor, grantee) AND role.oid <> owner
GROUP BY classid, objid, mention.shared, kind, owner, schema, grantor, grantee, role.oid
-- A grantor needs its own grant, and USAGE on the schema, until it has revoked.
ORDER BY kind = 'SCHEMA', grantor <> role.oid, grantor = owner, 1, 4, 5
