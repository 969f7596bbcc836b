--
-- PostgreSQL database dump
--

\restrict hmgPHqP8CNLjWuhjWUtZU08J46T5mZoPBgzzc4TuiuemeZY7yRcExN4T5QEyB6r

-- Dumped from database version 18.6
-- Dumped by pg_dump version 18.6

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

SET default_table_access_method = heap;

--
-- Name: accounts; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.accounts (
    user_id text NOT NULL COLLATE pg_catalog."C",
    password_hash text NOT NULL,
    first_admin boolean NOT NULL,
    one_time boolean NOT NULL
);


--
-- Name: alembic_version; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.alembic_version (
    version_num character varying(32) NOT NULL
);


--
-- Name: attempts; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.attempts (
    id text NOT NULL COLLATE pg_catalog."C",
    count integer NOT NULL,
    blocked_until timestamp with time zone NOT NULL,
    forget_at timestamp with time zone NOT NULL
);


--
-- Name: changes; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.changes (
    revision bigint NOT NULL,
    "position" integer NOT NULL,
    kind text NOT NULL COLLATE pg_catalog."C",
    key text[] NOT NULL,
    before json,
    after json
);


--
-- Name: collaborators; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.collaborators (
    database text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    role text NOT NULL
);


--
-- Name: credentials; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.credentials (
    id text NOT NULL COLLATE pg_catalog."C",
    user_id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL COLLATE pg_catalog."C",
    digest text NOT NULL,
    name text,
    created_at timestamp with time zone NOT NULL,
    expires_at timestamp with time zone,
    made_with text COLLATE pg_catalog."C"
);


--
-- Name: databases; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.databases (
    name text NOT NULL COLLATE pg_catalog."C",
    host text NOT NULL,
    port integer NOT NULL,
    database text NOT NULL,
    "user" text NOT NULL,
    sslmode text NOT NULL,
    sealed_password text NOT NULL
);


--
-- Name: deleted_users; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.deleted_users (
    id text NOT NULL COLLATE pg_catalog."C"
);


--
-- Name: grants; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.grants (
    subject text NOT NULL COLLATE pg_catalog."C",
    resource text NOT NULL COLLATE pg_catalog."C",
    role text NOT NULL COLLATE pg_catalog."C",
    expires_at timestamp with time zone
);


--
-- Name: group_members; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.group_members (
    group_id text NOT NULL COLLATE pg_catalog."C",
    member text NOT NULL COLLATE pg_catalog."C"
);


--
-- Name: groups; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.groups (
    id text NOT NULL COLLATE pg_catalog."C",
    description text
);


--
-- Name: head; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.head (
    id integer NOT NULL,
    revision bigint NOT NULL,
    stamp uuid NOT NULL,
    policy_stamp uuid NOT NULL
);


--
-- Name: memberships; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.memberships (
    subject text NOT NULL COLLATE pg_catalog."C",
    resource text NOT NULL COLLATE pg_catalog."C",
    slots text[] NOT NULL
);


--
-- Name: personal_entries; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.personal_entries (
    user_id text NOT NULL COLLATE pg_catalog."C",
    kind text NOT NULL COLLATE pg_catalog."C",
    resource text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    value json NOT NULL,
    at timestamp with time zone NOT NULL
);


--
-- Name: policy_entries; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.policy_entries (
    section text NOT NULL COLLATE pg_catalog."C",
    name text NOT NULL COLLATE pg_catalog."C",
    entry json NOT NULL
);


--
-- Name: resources; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.resources (
    name text NOT NULL COLLATE pg_catalog."C",
    parent text COLLATE pg_catalog."C",
    scheme text COLLATE pg_catalog."C",
    attributes json,
    links json
);


--
-- Name: revisions; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.revisions (
    revision bigint NOT NULL,
    stamp uuid NOT NULL,
    at timestamp with time zone NOT NULL,
    actor text COLLATE pg_catalog."C",
    touched text[]
);


--
-- Name: role_passwords; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.role_passwords (
    database text NOT NULL COLLATE pg_catalog."C",
    role text NOT NULL COLLATE pg_catalog."C",
    sealed_password text NOT NULL
);


--
-- Name: started_presets; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.started_presets (
    name text NOT NULL COLLATE pg_catalog."C"
);


--
-- Name: users; Type: TABLE; Schema: grantline; Owner: -
--

CREATE TABLE grantline.users (
    id text NOT NULL COLLATE pg_catalog."C",
    username text COLLATE pg_catalog."C",
    full_name text,
    short_name text,
    email text,
    user_type text COLLATE pg_catalog."C",
    active boolean NOT NULL,
    admin boolean NOT NULL,
    attributes json,
    login text NOT NULL COLLATE pg_catalog."C"
);


--
-- Data for Name: accounts; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.accounts (user_id, password_hash, first_admin, one_time) FROM stdin;
admin	$argon2id$v=19$m=19456,t=2,p=1$GGNs7d17j9E6Z+y9FyKkVA$dXrXNbDbBrGXlzc6tFVfi3zz7qNX2cmJnBlHk7BULJI	t	f
ann	$argon2id$v=19$m=19456,t=2,p=1$JISwtvb+HwPgPOf837tXSg$HrZ7zpn3nAamx0EKbkM5v8/t43FK7KBk9JLpoxJ1KtQ	f	f
\.


--
-- Data for Name: alembic_version; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.alembic_version (version_num) FROM stdin;
0003
\.


--
-- Data for Name: attempts; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.attempts (id, count, blocked_until, forget_at) FROM stdin;
5d66ffcc6f10acdc7ad27f3849e1a51d3b2d891cb33190873989e5fb5667e983	1	2026-12-20 01:35:58.903489+00	2026-12-20 01:50:57.965145+00
e5f4a8d25800ea281ff32804756fae67f1ac05b7b4e5f4a787643be10f9f69f2	1	2026-12-20 01:35:58.903489+00	2026-12-20 01:50:58.903489+00
\.


--
-- Data for Name: changes; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.changes (revision, "position", kind, key, before, after) FROM stdin;
1	0	users	{admin}	\N	{"full_name": "Administrator", "admin": true}
2	0	scopes	{batch}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	1	scopes	{component}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	2	scopes	{composition_part}	\N	{"parent": "component", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
2	3	scopes	{compound}	\N	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
2	4	scopes	{data}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	5	scopes	{data_column}	\N	{"parent": "experiment_data_file", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}, "from_parent": ["status", "owner"]}
2	6	scopes	{data_parameter}	\N	{"parent": "parameter", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
2	7	scopes	{data_range}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
2	8	scopes	{device}	\N	{"parent": "batch", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
2	9	scopes	{device_config}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
2	10	scopes	{device_config_node}	\N	{"parent": "device_config", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}, "from_parent": ["status", "owner"]}
2	11	scopes	{device_parameter}	\N	{"parent": "device_specification", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
2	12	scopes	{device_specification}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	13	scopes	{equipment}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	14	scopes	{experiment}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
2	15	scopes	{experiment_data_file}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
2	16	scopes	{experiment_device}	\N	{"parent": "experiment", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}, "from_parent": ["status", "owner"]}
2	17	scopes	{method}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	18	scopes	{org}	\N	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
2	19	scopes	{parameter}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	20	scopes	{parser}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	21	scopes	{person}	\N	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
2	22	scopes	{quantity_unit}	\N	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
2	23	scopes	{reference}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
2	24	scopes	{signal_type}	\N	{"parent": "parser", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
2	25	scopes	{uploaded_file}	\N	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
2	26	scopes	{team}	\N	{"reads": ["view_team"]}
2	27	scopes	{channel}	\N	{"parent": "team", "reads": ["read_channel"], "writes": ["create_post"], "defaults": {"archived": false}}
2	28	roles	{contributor}	\N	{"inherits": ["read_only"], "permissions": ["*.add"]}
2	29	roles	{maintainer}	\N	{"inherits": ["contributor"], "permissions": ["*"]}
2	30	roles	{read_only}	\N	{"description": "Sees what is public."}
2	31	roles	{user_manager}	\N	{"inherits": ["grantline.user_manager"], "can_grant": ["read_only", "contributor", "maintainer", "user_manager"]}
2	32	roles	{member}	\N	{"permissions": ["team.view_team", "channel.read_channel", "channel.create_post"]}
2	33	roles	{moderator}	\N	{"inherits": ["member"], "can_grant": ["member"]}
2	34	schemes	{system}	\N	{"roles": {"channel": {"user": "member", "admin": "moderator"}}}
2	35	schemes	{announcements}	\N	{"scope": "channel", "withholds": {"channel": {"user": ["channel.create_post"]}}}
2	36	rules	{owner_changes_public}	\N	{"allow": ["*.change"], "requires": ["authenticated"], "when": "resource.owner == subject.id && resource.status == \\"public\\" && !resource.freezes"}
2	37	rules	{owner_has_private}	\N	{"allow": ["*.view", "*.change", "*.soft_delete"], "requires": ["authenticated"], "when": "resource.owner == subject.id && resource.status == \\"private\\""}
2	38	rules	{parts_follow_their_whole}	\N	{"forbid": ["data_parameter.add", "composition_part.add", "device.add", "device_parameter.add", "signal_type.add", "data_column.add", "device_config_node.add", "experiment_device.add"], "unless": ["maintainer"], "when": "has(resource.status) && !(resource.owner == subject.id && (resource.status == \\"private\\" || resource.status == \\"public\\" && !resource.freezes))"}
2	39	rules	{public_is_visible}	\N	{"allow": ["*.view"], "requires": [["authenticated", "read_only"]], "when": "resource.status == \\"public\\""}
2	40	rules	{frozen}	\N	{"forbid": ["channel.create_post"], "when": "resource.archived"}
2	41	rules	{owners_post}	\N	{"allow": ["channel.create_post"], "requires": ["authenticated"], "when": "has(resource.owner) && resource.owner == subject.id"}
2	42	user_types	{staff}	\N	{}
2	43	user_types	{visitor}	\N	{"readonly": true}
2	44	started_presets	{liionsden}	\N	{}
2	45	users	{ann}	\N	{"full_name": "Ann L\\u00e9e", "attributes": {"dept": "sales", "limit": 1.5}, "user_type": "staff"}
2	46	users	{bo}	\N	{"user_type": "staff"}
2	47	users	{cy}	\N	{"user_type": "visitor"}
2	48	users	{di}	\N	{"active": false, "user_type": "staff"}
2	49	users	{gone}	\N	{}
2	50	groups	{sales}	\N	{}
2	51	groups	{everyone}	\N	{}
2	52	resources	{team:acme}	\N	{}
2	53	resources	{channel:news}	\N	{"parent": "team:acme", "scheme": "announcements"}
2	54	resources	{channel:old}	\N	{"parent": "team:acme", "links": {"successor": ["channel:news"]}, "attributes": {"archived": true}}
2	55	resources	{"channel:日本 a/b"}	\N	{"parent": "team:acme", "attributes": {"owner": "bo"}}
2	56	grants	{group:everyone,team:acme,member}	\N	{"expires_at": "2999-01-01T00:00:00Z"}
2	57	memberships	{user:bo,channel:news}	\N	{"slots": ["user"]}
2	58	groups	{read_only}	\N	{}
2	59	groups	{contributors}	\N	{}
2	60	groups	{maintainers}	\N	{}
2	61	groups	{user_managers}	\N	{}
2	62	grants	{group:read_only,system,read_only}	\N	{}
2	63	grants	{group:contributors,system,contributor}	\N	{}
2	64	grants	{group:maintainers,system,maintainer}	\N	{}
2	65	grants	{group:user_managers,system,user_manager}	\N	{}
2	66	group_members	{sales,user:ann}	\N	{}
2	67	group_members	{sales,user:cy}	\N	{}
2	68	group_members	{everyone,group:sales}	\N	{}
2	69	group_members	{read_only,anonymous}	\N	{}
3	0	users	{gone}	{}	\N
4	0	passwords	{ann}	\N	{"one_time": true}
5	0	passwords	{ann}	{"one_time": true}	{"one_time": false}
5	1	credentials	{ann,5c2e6ceaad16f086877018f4a3241e7b}	{"kind": "one_time_token", "name": null, "expires_at": "2026-12-20T02:35:58.708414Z"}	\N
6	0	databases	{shop}	\N	{"host": "127.0.0.1", "port": 58577, "database": "shop", "user": "shop_owner", "sslmode": "prefer"}
6	1	collaborators	{shop,admin}	\N	{"role": "shop_owner"}
7	0	role_passwords	{shop,clerk}	\N	{"configured": true}
8	0	collaborators	{shop,ann}	\N	{"role": "clerk"}
9	0	credentials	{admin,3e16ff40d984ade0}	\N	{"kind": "key", "name": null, "expires_at": null}
10	0	credentials	{ann,8097a5523ff5def4}	\N	{"kind": "key", "name": null, "expires_at": null}
\.


--
-- Data for Name: collaborators; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.collaborators (database, user_id, role) FROM stdin;
shop	admin	shop_owner
shop	ann	clerk
\.


--
-- Data for Name: credentials; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.credentials (id, user_id, kind, digest, name, created_at, expires_at, made_with) FROM stdin;
22385bf2b6759be80a38a050deec1a7e	admin	token	2f89615a55202f8c3b0afa739a54567439df3b919ba46c486099a05df68c54b6	\N	2026-12-20 01:35:58.179827+00	2026-12-20 02:35:58.17195+00	\N
3e16ff40d984ade0	admin	key	eaf9d9aad394ea7393fe00bde82486d689cc62444f7f1e872bf3292acf95d688	\N	2026-12-20 01:35:59.661029+00	\N	\N
8097a5523ff5def4	ann	key	b64ee6c34fcd62ed04310b9bcd880a354307f1e49ecff5c82f6f39579a74232e	\N	2026-12-20 01:35:59.692296+00	\N	\N
\.


--
-- Data for Name: databases; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.databases (name, host, port, database, "user", sslmode, sealed_password) FROM stdin;
shop	127.0.0.1	58577	shop	shop_owner	prefer	gAAAAABrJzD_86YlAMt9DA2AFc1fPfJOCv310AGcMcfL0PkU72gEzkR7cubxEjzC3cAARQeluSt5ElDL9ax6XMuzr1wpVCdG-ppkdCKzUJHTZgY1eDlJhjo=
\.


--
-- Data for Name: deleted_users; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.deleted_users (id) FROM stdin;
gone
\.


--
-- Data for Name: grants; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.grants (subject, resource, role, expires_at) FROM stdin;
group:everyone	team:acme	member	2999-01-01 00:00:00+00
group:read_only	system	read_only	\N
group:contributors	system	contributor	\N
group:maintainers	system	maintainer	\N
group:user_managers	system	user_manager	\N
\.


--
-- Data for Name: group_members; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.group_members (group_id, member) FROM stdin;
sales	user:ann
sales	user:cy
everyone	group:sales
read_only	anonymous
\.


--
-- Data for Name: groups; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.groups (id, description) FROM stdin;
sales	\N
everyone	\N
read_only	\N
contributors	\N
maintainers	\N
user_managers	\N
\.


--
-- Data for Name: head; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.head (id, revision, stamp, policy_stamp) FROM stdin;
1	10	a5c3bf74-0a8c-4a9b-bf73-f5ff5065e7c3	5d597450-040c-4141-be87-b891e89505eb
\.


--
-- Data for Name: memberships; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.memberships (subject, resource, slots) FROM stdin;
user:bo	channel:news	{user}
\.


--
-- Data for Name: personal_entries; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.personal_entries (user_id, kind, resource, name, value, at) FROM stdin;
ann	settings	system	theme	{"dark": true}	2026-12-20 01:35:59.734494+00
ann	favourites	channel:news		null	2026-12-20 01:35:59.764957+00
ann	recent	team:acme		null	2026-12-20 01:35:59.782772+00
\.


--
-- Data for Name: policy_entries; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.policy_entries (section, name, entry) FROM stdin;
scopes	batch	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	component	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	composition_part	{"parent": "component", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
scopes	compound	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
scopes	data	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	data_column	{"parent": "experiment_data_file", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}, "from_parent": ["status", "owner"]}
scopes	data_parameter	{"parent": "parameter", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
scopes	data_range	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
scopes	device	{"parent": "batch", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
scopes	device_config	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
scopes	device_config_node	{"parent": "device_config", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}, "from_parent": ["status", "owner"]}
scopes	device_parameter	{"parent": "device_specification", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
scopes	device_specification	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	equipment	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	experiment	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
scopes	experiment_data_file	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
scopes	experiment_device	{"parent": "experiment", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}, "from_parent": ["status", "owner"]}
scopes	method	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	org	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
scopes	parameter	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	parser	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	person	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
scopes	quantity_unit	{"reads": ["view"], "writes": ["add", "change", "delete"], "defaults": {"status": "public", "owner": null, "freezes": true}}
scopes	reference	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}}
scopes	signal_type	{"parent": "parser", "reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": true}, "from_parent": ["status", "owner"]}
scopes	uploaded_file	{"reads": ["view"], "writes": ["add", "change", "soft_delete", "delete"], "defaults": {"status": "private", "owner": null, "freezes": false}}
scopes	team	{"reads": ["view_team"]}
scopes	channel	{"parent": "team", "reads": ["read_channel"], "writes": ["create_post"], "defaults": {"archived": false}}
roles	contributor	{"inherits": ["read_only"], "permissions": ["*.add"]}
roles	maintainer	{"inherits": ["contributor"], "permissions": ["*"]}
roles	read_only	{"description": "Sees what is public."}
roles	user_manager	{"inherits": ["grantline.user_manager"], "can_grant": ["read_only", "contributor", "maintainer", "user_manager"]}
roles	member	{"permissions": ["team.view_team", "channel.read_channel", "channel.create_post"]}
roles	moderator	{"inherits": ["member"], "can_grant": ["member"]}
schemes	system	{"roles": {"channel": {"user": "member", "admin": "moderator"}}}
schemes	announcements	{"scope": "channel", "withholds": {"channel": {"user": ["channel.create_post"]}}}
rules	owner_changes_public	{"allow": ["*.change"], "requires": ["authenticated"], "when": "resource.owner == subject.id && resource.status == \\"public\\" && !resource.freezes"}
rules	owner_has_private	{"allow": ["*.view", "*.change", "*.soft_delete"], "requires": ["authenticated"], "when": "resource.owner == subject.id && resource.status == \\"private\\""}
rules	parts_follow_their_whole	{"forbid": ["data_parameter.add", "composition_part.add", "device.add", "device_parameter.add", "signal_type.add", "data_column.add", "device_config_node.add", "experiment_device.add"], "unless": ["maintainer"], "when": "has(resource.status) && !(resource.owner == subject.id && (resource.status == \\"private\\" || resource.status == \\"public\\" && !resource.freezes))"}
rules	public_is_visible	{"allow": ["*.view"], "requires": [["authenticated", "read_only"]], "when": "resource.status == \\"public\\""}
rules	frozen	{"forbid": ["channel.create_post"], "when": "resource.archived"}
rules	owners_post	{"allow": ["channel.create_post"], "requires": ["authenticated"], "when": "has(resource.owner) && resource.owner == subject.id"}
user_types	staff	{}
user_types	visitor	{"readonly": true}
\.


--
-- Data for Name: resources; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.resources (name, parent, scheme, attributes, links) FROM stdin;
system	\N	\N	\N	\N
team:acme	system	\N	\N	\N
channel:news	team:acme	announcements	\N	\N
channel:old	team:acme	\N	{"archived": true}	{"successor": ["channel:news"]}
channel:日本 a/b	team:acme	\N	{"owner": "bo"}	\N
\.


--
-- Data for Name: revisions; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.revisions (revision, stamp, at, actor, touched) FROM stdin;
0	fe40aa70-1534-41bc-92d6-75a954282ab1	2026-12-20 01:35:56.421677+00	\N	\N
1	39331f59-2d57-440a-b910-96e02e5cb1a4	2026-12-20 01:35:57.09095+00	\N	{suser:admin}
2	5d597450-040c-4141-be87-b891e89505eb	2026-12-20 01:35:58.370264+00	user:admin	{p,suser:ann,sgroup:sales,sgroup:maintainers,suser:di,suser:bo,sgroup:everyone,suser:cy,rchannel:news,"rchannel:日本 a/b",sanonymous,sgroup:contributors,rteam:acme,suser:gone,sgroup:read_only,sgroup:user_managers,rchannel:old}
3	f359bf98-4cd4-4075-a6b6-d0066a87135c	2026-12-20 01:35:58.534715+00	user:admin	{suser:gone}
4	82e5eeaa-22d7-4949-88ee-c2aaf9f996a4	2026-12-20 01:35:58.620718+00	user:admin	{}
5	768a8b71-548a-4c87-a222-b5fd8965ca87	2026-12-20 01:35:58.872795+00	user:ann	{c5c2e6ceaad16f086877018f4a3241e7b}
6	30a68d87-47db-422b-9b73-36c1efd3a911	2026-12-20 01:35:59.382118+00	user:admin	{suser:admin,dshop}
7	6d792711-74ad-4b1f-9823-f2b1646daabb	2026-12-20 01:35:59.583861+00	user:admin	{}
8	a2b8d6c1-a272-422d-978b-1947312251c4	2026-12-20 01:35:59.647559+00	user:admin	{suser:ann}
9	845729e8-ee36-4cc0-8710-4438269872be	2026-12-20 01:35:59.676171+00	user:admin	{c3e16ff40d984ade0}
10	a5c3bf74-0a8c-4a9b-bf73-f5ff5065e7c3	2026-12-20 01:35:59.710684+00	user:admin	{c8097a5523ff5def4}
\.


--
-- Data for Name: role_passwords; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.role_passwords (database, role, sealed_password) FROM stdin;
shop	clerk	gAAAAABrJzD_4QaiOyGlu5fxirDwW34_1FI4anXZXOyD4xEx6R5BIbkukGUVxLFC81V4-W7Ah1bSvniWN6ZEOo9VjVb-_HijWiJRYVh3U2do0JmyWVqrowk=
\.


--
-- Data for Name: started_presets; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.started_presets (name) FROM stdin;
liionsden
\.


--
-- Data for Name: users; Type: TABLE DATA; Schema: grantline; Owner: -
--

COPY grantline.users (id, username, full_name, short_name, email, user_type, active, admin, attributes, login) FROM stdin;
admin	\N	Administrator	\N	\N	\N	t	t	\N	admin
ann	\N	Ann Lée	\N	\N	staff	t	f	{"dept": "sales", "limit": 1.5}	ann
bo	\N	\N	\N	\N	staff	t	f	\N	bo
cy	\N	\N	\N	\N	visitor	t	f	\N	cy
di	\N	\N	\N	\N	staff	f	f	\N	di
\.


--
-- Name: accounts accounts_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.accounts
    ADD CONSTRAINT accounts_pkey PRIMARY KEY (user_id);


--
-- Name: alembic_version alembic_version_pkc; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.alembic_version
    ADD CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num);


--
-- Name: attempts attempts_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.attempts
    ADD CONSTRAINT attempts_pkey PRIMARY KEY (id);


--
-- Name: changes changes_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (revision, "position");


--
-- Name: collaborators collaborators_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.collaborators
    ADD CONSTRAINT collaborators_pkey PRIMARY KEY (database, user_id);


--
-- Name: credentials credentials_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.credentials
    ADD CONSTRAINT credentials_pkey PRIMARY KEY (id);


--
-- Name: databases databases_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.databases
    ADD CONSTRAINT databases_pkey PRIMARY KEY (name);


--
-- Name: deleted_users deleted_users_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.deleted_users
    ADD CONSTRAINT deleted_users_pkey PRIMARY KEY (id);


--
-- Name: grants grants_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.grants
    ADD CONSTRAINT grants_pkey PRIMARY KEY (subject, resource, role);


--
-- Name: group_members group_members_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.group_members
    ADD CONSTRAINT group_members_pkey PRIMARY KEY (group_id, member);


--
-- Name: groups groups_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.groups
    ADD CONSTRAINT groups_pkey PRIMARY KEY (id);


--
-- Name: head head_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.head
    ADD CONSTRAINT head_pkey PRIMARY KEY (id);


--
-- Name: memberships memberships_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.memberships
    ADD CONSTRAINT memberships_pkey PRIMARY KEY (subject, resource);


--
-- Name: personal_entries personal_entries_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.personal_entries
    ADD CONSTRAINT personal_entries_pkey PRIMARY KEY (user_id, kind, resource, name);


--
-- Name: policy_entries policy_entries_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.policy_entries
    ADD CONSTRAINT policy_entries_pkey PRIMARY KEY (section, name);


--
-- Name: resources resources_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.resources
    ADD CONSTRAINT resources_pkey PRIMARY KEY (name);


--
-- Name: revisions revisions_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.revisions
    ADD CONSTRAINT revisions_pkey PRIMARY KEY (revision);


--
-- Name: role_passwords role_passwords_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.role_passwords
    ADD CONSTRAINT role_passwords_pkey PRIMARY KEY (database, role);


--
-- Name: started_presets started_presets_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.started_presets
    ADD CONSTRAINT started_presets_pkey PRIMARY KEY (name);


--
-- Name: users users_pkey; Type: CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.users
    ADD CONSTRAINT users_pkey PRIMARY KEY (id);


--
-- Name: attempts_forget_at_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX attempts_forget_at_idx ON grantline.attempts USING btree (forget_at);


--
-- Name: collaborators_user_id_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX collaborators_user_id_idx ON grantline.collaborators USING btree (user_id);


--
-- Name: credentials_user_id_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX credentials_user_id_idx ON grantline.credentials USING btree (user_id);


--
-- Name: grants_resource_subject_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX grants_resource_subject_idx ON grantline.grants USING btree (resource, subject);


--
-- Name: group_members_member_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX group_members_member_idx ON grantline.group_members USING btree (member);


--
-- Name: memberships_resource_subject_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX memberships_resource_subject_idx ON grantline.memberships USING btree (resource, subject);


--
-- Name: resources_parent_name_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX resources_parent_name_idx ON grantline.resources USING btree (parent, name);


--
-- Name: users_id_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX users_id_idx ON grantline.users USING btree (id) WHERE admin;


--
-- Name: users_login_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX users_login_idx ON grantline.users USING btree (login);


--
-- Name: users_user_type_id_idx; Type: INDEX; Schema: grantline; Owner: -
--

CREATE INDEX users_user_type_id_idx ON grantline.users USING btree (user_type, id);


--
-- Name: accounts accounts_user_id_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.accounts
    ADD CONSTRAINT accounts_user_id_fkey FOREIGN KEY (user_id) REFERENCES grantline.users(id) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: collaborators collaborators_database_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.collaborators
    ADD CONSTRAINT collaborators_database_fkey FOREIGN KEY (database) REFERENCES grantline.databases(name) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: collaborators collaborators_user_id_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.collaborators
    ADD CONSTRAINT collaborators_user_id_fkey FOREIGN KEY (user_id) REFERENCES grantline.users(id) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: credentials credentials_user_id_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.credentials
    ADD CONSTRAINT credentials_user_id_fkey FOREIGN KEY (user_id) REFERENCES grantline.users(id) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: grants grants_resource_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.grants
    ADD CONSTRAINT grants_resource_fkey FOREIGN KEY (resource) REFERENCES grantline.resources(name) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: group_members group_members_group_id_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.group_members
    ADD CONSTRAINT group_members_group_id_fkey FOREIGN KEY (group_id) REFERENCES grantline.groups(id) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: memberships memberships_resource_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.memberships
    ADD CONSTRAINT memberships_resource_fkey FOREIGN KEY (resource) REFERENCES grantline.resources(name) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: personal_entries personal_entries_user_id_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.personal_entries
    ADD CONSTRAINT personal_entries_user_id_fkey FOREIGN KEY (user_id) REFERENCES grantline.users(id) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: resources resources_parent_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.resources
    ADD CONSTRAINT resources_parent_fkey FOREIGN KEY (parent) REFERENCES grantline.resources(name) DEFERRABLE INITIALLY DEFERRED;


--
-- Name: role_passwords role_passwords_database_fkey; Type: FK CONSTRAINT; Schema: grantline; Owner: -
--

ALTER TABLE ONLY grantline.role_passwords
    ADD CONSTRAINT role_passwords_database_fkey FOREIGN KEY (database) REFERENCES grantline.databases(name) DEFERRABLE INITIALLY DEFERRED;


--
-- PostgreSQL database dump complete
--

\unrestrict hmgPHqP8CNLjWuhjWUtZU08J46T5mZoPBgzzc4TuiuemeZY7yRcExN4T5QEyB6r

