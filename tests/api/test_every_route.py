"""Walks the OpenAPI document as each kind of caller. A route that `WHO_MAY` does not list is for admins alone."""

from fnmatch import fnmatchcase

import pytest

from tests.api.operations import operations

BUILT_IN = ("decider", "auditor", "sync", "user_adder", "user_manager")
EVERYONE = {"plain", "read_only", "collaborator", *BUILT_IN}
WRITERS = EVERYONE - {"read_only"}
DECIDERS = {"decider", "auditor", "sync"}

# The first pattern that matches holds. It is about the examples, which name the admin or a user called bo.
WHO_MAY = {
    "POST /authorize/subjects": DECIDERS,
    "POST /authorize/filter": DECIDERS,
    "POST /authorize*": EVERYONE,
    "POST /access/v1/*": DECIDERS,
    "POST /test": {"auditor"},
    "POST /me/keys": WRITERS,
    "* /me": EVERYONE,
    "* /me/*": EVERYONE,
    "GET /databases": EVERYONE,
    "GET /databases/{name}": {"auditor", "collaborator"},
    "GET /databases/{name}/collaborators*": {"auditor", "collaborator"},
    "GET /databases/*": {"collaborator"},
    "* /databases/{name}/collaborators/*": set(),
    "* /databases/{name}/roles/{role}/password": set(),
    "* /databases/{name}/*": {"collaborator"},
    "GET /users/{id}/keys": {"auditor"},
    "GET /users/{id}/access": {"auditor", "user_manager"},
    "GET /users*": {"auditor", "user_manager", "sync"},
    **{f"GET /{facts}*": {"auditor", "sync"} for facts in ("groups", "resources", "grants", "memberships")},
    "PUT /users/{id}/groups": {"sync"},
    "GET /custom-roles*": {"auditor", "sync"},
    "* /custom-roles/*": {"sync"},
    "GET *": {"auditor"},
    "PUT /users/{id}": {"user_manager"},
    "DELETE /users/{id}": {"user_manager", "sync"},
    "DELETE /holdings": {"user_manager", "sync"},
    "* /groups/*": {"sync"},
    "* /resources/*": {"sync"},
    "* /memberships": {"sync"},
}
PUBLIC = {"GET /healthz", "GET /readyz", "GET /.well-known/authzen-configuration"}
# These need a password, or end the credential in use; tests/accounts covers them.
ABOUT_THE_CREDENTIAL = {"POST /auth/token", "POST /auth/logout", "POST /me/password"}
ORDER = ("PUT", "POST", "GET", "PATCH", "DELETE")


def who_may(operation):
    return next((kinds for pattern, kinds in WHO_MAY.items() if fnmatchcase(operation.name, pattern)), set())


@pytest.fixture
async def governed(stores):
    """The database that the examples speak of. Its owner is no superuser."""
    await stores.execute("CREATE ROLE walked_owner LOGIN CREATEROLE CREATEDB PASSWORD 'walked-password'")
    await stores.execute("CREATE DATABASE walked OWNER walked_owner")
    await stores.execute(
        """SET ROLE walked_owner; CREATE ROLE clerk LOGIN PASSWORD 'the role''s present password'""", "walked"
    )
    login = {"host": "127.0.0.1", "port": stores.postgres.port, "database": "walked"}
    yield login | {"user": "walked_owner", "password": "walked-password"}
    await stores.execute("DROP DATABASE walked WITH (FORCE)")
    await stores.execute("DROP ROLE IF EXISTS clerk, analysts, reporting; DROP ROLE walked_owner")


async def test_every_example_works_and_every_route_is_guarded(admin, governed):
    users = {kind: {} for kind in EVERYONE} | {"read_only": {"user_type": "viewer"}, "bo": {"full_name": "Bo"}}
    grants = [{"subject": f"user:{kind}", "role": f"grantline.{kind}"} for kind in BUILT_IN]
    await admin.apply({"user_types": {"viewer": {}}, "users": users, "grants": grants})
    callers = {kind: await admin.as_user(kind) for kind in sorted(EVERYONE)}
    await admin.apply({"user_types": {"viewer": {"readonly": True}}})
    await admin.ok("PUT", "/databases/shop", json=governed)
    await admin.ok("PUT", "/databases/shop/collaborators/collaborator", json={"role": governed["user"]})
    stranger = admin.service.client()

    described = list(operations(await admin.ok("GET", "/openapi.json")))
    walk = [o for o in described if o.name not in ABOUT_THE_CREDENTIAL | PUBLIC]
    walk = [o for method in ORDER for o in (walk[::-1] if method == "DELETE" else walk) if o.method == method]
    # The renames keep the roles' names for the examples that follow.
    adjusted = {
        "PUT /databases/{name}": {"json": governed},
        "PATCH /roles/{name}": {"json": {"name": "wiki_editor"}},
        "PATCH /databases/{name}/roles/{role}": {"params": {"dry_run": True}},
    }
    wrong = []

    async def revision():
        return (await admin.ask("me", "anything"))["revision"]

    for operation in walk:
        replaced = adjusted.get(operation.name, {})
        before = await revision()
        refused = {kind: callers[kind] for kind in callers.keys() - who_may(operation)}
        for kind, client in (refused | {"stranger": stranger}).items():
            response = await operation.send(client, **replaced)
            if response.status_code != (401 if client is stranger else 403):
                wrong.append(f"{operation.name} as {kind}: {response.status_code}, not refused")
        assert await revision() == before, (operation.name, wrong)

        response = await operation.send(admin, **replaced)
        if not response.is_success:
            wrong.append(f"{operation.name}: its example gives {response.text}")
        for kind in who_may(operation):
            response = await operation.send(callers[kind], **replaced)
            if response.status_code in (401, 403) or str(response.status_code) not in operation.described["responses"]:
                wrong.append(f"{operation.name} as {kind}: {response.text}")
    assert wrong == [], "\n".join(wrong)

    for operation in described:
        assert operation.described["summary"], operation.name
        assert operation.described["description"], operation.name
        if operation.name not in PUBLIC:
            assert {"401", "503"} <= operation.described["responses"].keys(), operation.name
