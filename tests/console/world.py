"""The Mathesar preset with a few people, a governed database, and a hostile name wherever one can go."""

import html
import re
from urllib.parse import urlencode

from app.auth.passwords import hash_password
from app.pg.names import quote
from tests.service import ADMIN_PASSWORD

HOSTILE = "<img src=x onerror=alert(1)>\"'"
PASSWORD = "a password of their own"
SALES, ORDERS = "schema:shop/sales", "table:shop/sales/orders"
HIDDEN = ("database:vault", "schema:shop/payroll", "table:shop/payroll/salaries", "outsider", "insiders")
SIGNING_IN = ("viewer", "editor", "manager", "owner", "auditor")

DOCUMENT = {
    "preset": "mathesar",
    "scopes": {
        "note": {"reads": ["<script>alert(1)</script>"]},
        "board": {
            "defaults": {"archived": False},
            "relations": {"member": ["group", "board#member", "user with short"], "pinned": "member"},
        },
    },
    "roles": {"noted": {"description": HOSTILE, "permissions": ["note.*"]}},
    "schemes": {
        "system": {"roles": {"schema": {"guest": "schema_viewer"}}},
        HOSTILE: {"description": HOSTILE, "roles": {"schema": {HOSTILE: "schema_editor"}}},
    },
    "rules": {
        HOSTILE: {"description": HOSTILE, "forbid": ["note.*"], "unless": ["noted"], "when": "subject.id == '<b>'"}
    },
    "conditions": {"short": {"description": HOSTILE, "parameters": {"length": "int"}, "when": "length < 80"}},
    "custom_roles": {f"noter@schema:{HOSTILE}": {"display_name": HOSTILE, "permissions": ["table.view"]}},
    "user_types": {HOSTILE: {"value": HOSTILE, "role": "noted"}},
    "users": {user: {"full_name": user.title()} for user in (*SIGNING_IN, "outsider")}
    | {HOSTILE: {"full_name": HOSTILE, "email": HOSTILE, "user_type": HOSTILE}},
    "groups": {HOSTILE: {"members": [f"user:{HOSTILE}"]}, "insiders": {"members": ["user:outsider"]}},
    "resources": {
        "database:shop": {},
        SALES: {"parent": "database:shop"},
        ORDERS: {"parent": SALES},
        "schema:shop/payroll": {"parent": "database:shop"},
        "table:shop/payroll/salaries": {"parent": "schema:shop/payroll"},
        "database:vault": {},
        "board:plans": {"attributes": {HOSTILE: HOSTILE, "size": 3}, "links": {HOSTILE: [f"board:{HOSTILE}"]}},
        f"board:{HOSTILE}": {},
        f"schema:{HOSTILE}": {"parent": "database:shop", "scheme": HOSTILE},
    },
    "grants": [
        {"subject": "group:insiders", "role": "member", "resource": f"board:{HOSTILE}"},
        {"subject": f"board:{HOSTILE}#member", "role": "member", "resource": "board:plans"},
        {"subject": f"user:{HOSTILE}", "role": "member", "resource": "board:plans", "when": "short"},
        {"subject": "user:viewer", "role": "schema_viewer", "resource": SALES},
        {"subject": "user:editor", "role": "schema_editor", "resource": SALES},
        {"subject": "user:manager", "role": "schema_manager", "resource": SALES},
        {"subject": "user:owner", "role": "database_manager", "resource": "database:shop"},
        {"subject": "user:auditor", "role": "grantline.auditor"},
        {"subject": "group:insiders", "role": "database_viewer", "resource": "database:vault"},
    ],
    "memberships": [{"subject": f"group:{HOSTILE}", "resource": f"schema:{HOSTILE}", "slots": [HOSTILE]}],
}

_TABLES = f"""
GRANT {quote(HOSTILE)} TO console_clerk;
SET ROLE console_owner;
CREATE SCHEMA sales;
GRANT USAGE ON SCHEMA sales TO console_clerk;
CREATE TABLE sales.orders (id integer, secret text);
CREATE TABLE sales.refunds (id integer);
CREATE TABLE sales.{quote(HOSTILE)} (id integer);
GRANT SELECT (id) ON sales.orders TO console_clerk;
GRANT SELECT ON sales.{quote(HOSTILE)} TO {quote(HOSTILE)};
"""


async def make_passwords_last(store):
    # Straight in the store, which spares each of them a change of password and its three hashes.
    async with store.connect() as connection:
        lasting = "UPDATE grantline.accounts SET one_time = false, password_hash = $1 WHERE user_id <> 'admin'"
        await connection.execute(lasting, await hash_password(PASSWORD))


async def build(governed, store, admin):
    """`governed` runs statements on a server whose roles no other test reads."""
    await admin.apply(DOCUMENT)
    for user in SIGNING_IN:
        await admin.ok("PATCH", f"/users/{user}", json={"password": ADMIN_PASSWORD})
    await admin.apply({"users": {"reporting": {"full_name": HOSTILE}}})
    await admin.ok("POST", "/users/reporting/keys", json={"name": HOSTILE})
    await make_passwords_last(store)
    await governed.execute(
        "CREATE ROLE console_owner LOGIN PASSWORD 'owned'; CREATE ROLE console_clerk LOGIN;"
        f"CREATE ROLE {quote(HOSTILE)}"
    )
    await governed.execute("CREATE DATABASE console_shop OWNER console_owner")
    await governed.execute(_TABLES, "console_shop")
    server = {"host": "127.0.0.1", "port": governed.postgres.port, "database": "console_shop"}
    await admin.ok("PUT", "/databases/shop", json=server | {"user": "console_owner", "password": "owned"})


def password_of(user):
    return ADMIN_PASSWORD if user == "admin" else PASSWORD


def at(path, /, **query):
    return f"/console{path}" + (f"?{urlencode(query)}" if query else "")


def words_of(response):
    """A page draws the kind of a name apart from its id, and this joins them again."""
    return response.text.replace("</span>", "")


def field_in(response, name):
    return html.unescape(re.search(rf'name="{name}" value="([^"]*)"', response.text)[1])


class Visitor:
    """Uses the console as a browser without scripts would."""

    def __init__(self, service):
        self.http = service.client()

    async def sign_in(self, user, password=None, **query):
        self.csrf = field_in(await self.get("/sign-in"), "csrf")
        response = await self.post("/sign-in", {"username": user, "password": password or password_of(user)}, **query)
        if response.status_code == 303:
            self.csrf = field_in(await self.get("/new-password"), "csrf")
        return response

    async def get(self, path, /, **query):
        return await self.http.get(at(path, **query))

    async def text(self, path, /, **query):
        response = await self.get(path, **query)
        assert response.status_code == 200, response.text
        return words_of(response)

    async def post(self, path, form, /, **query):
        return await self.http.post(at(path, **query), data={"csrf": self.csrf} | form)


EVERY_PAGE = [
    at("/"),
    at("/", subject=f"user:{HOSTILE}", action="alter", resource=f"schema:{HOSTILE}"),
    at("/", subject="pg_role:console_clerk", action="select", resource="pg:shop.sales.orders"),
    at("/profile"),
    at("/start"),
    at("/policy"),
    at("/policy/import"),
    at("/services"),
    at("/services/new"),
    at("/services/service", id="reporting"),
    at("/users"),
    at("/users/new"),
    at("/users/user", id=HOSTILE),
    at("/resources"),
    at("/resources/resource", name=f"schema:{HOSTILE}"),
    at("/resources/take", name=SALES, resource=SALES, subject="user:editor", role="schema_editor"),
    at("/users/take", id="editor", resource=SALES, subject="user:editor", role="schema_editor"),
    at("/", subject="user:outsider", action="pinned", resource="board:plans"),
    at("/users/attributes", id=HOSTILE),
    at("/groups"),
    at("/groups/group", id=HOSTILE),
    at("/resources/new"),
    at("/resources/resource", name="board:plans"),
    at("/resources/edit", name="board:plans"),
    at("/relations"),
    at("/relations", scope="board"),
    at("/roles"),
    at("/roles/permissions"),
    at("/roles/user-types"),
    at("/roles/role", name="noted"),
    at("/roles/user-types/user-type", name=HOSTILE),
    at("/roles/custom"),
    at("/roles/custom/role", name=f"noter@schema:{HOSTILE}"),
    at("/rules"),
    at("/rules/rule", name=HOSTILE),
    at("/scopes"),
    at("/scopes/scope", name="note"),
    at("/scopes/conditions"),
    at("/scopes/conditions/condition", name="short"),
    at("/roles/schemes"),
    at("/roles/schemes/scheme", name=HOSTILE),
    at("/databases"),
    at("/databases/database", name="shop"),
    at("/databases/new"),
    at("/databases/connection", name="shop"),
    at("/databases/roles", name="shop"),
    at("/databases/role", name="shop", role=HOSTILE),
    at("/databases/role/drop", name="shop", role=HOSTILE),
    at("/databases/collaborators", name="shop"),
    at("/databases/level", name="shop", schema="sales", table=HOSTILE),
    at("/databases/object", name="shop", schema="sales", table="orders"),
    at("/databases/tier", name="shop", schema="sales"),
    at("/databases/owner", name="shop", schema="sales"),
    at("/databases/create", name="shop", schema="sales"),
    at("/databases/audit", name="shop"),
    at("/changes", key=HOSTILE),
    at("/new-password"),
    at("/sign-in", next=HOSTILE),
]
