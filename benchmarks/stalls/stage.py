"""What the requests meet: their callers, a policy, a governed database, and a store that can be put back."""

from app.policy.compiler.compiled import AUDITOR, DECIDER, SYNC, USER_ADDER, USER_MANAGER
from app.store.embedded import EmbeddedServer
from benchmarks import world
from benchmarks.grantline import Grantline, execute

_ROLES = {role.removeprefix("grantline."): role for role in (DECIDER, AUDITOR, SYNC, USER_ADDER, USER_MANAGER)}
CALLERS = ["admin", "stranger", "plain", *_ROLES]

_REFILL = "INSERT INTO grantline.%1$I OVERRIDING SYSTEM VALUE TABLE saved.%1$I"
_FOR_EACH_TABLE = """
    DO $$ DECLARE name text; BEGIN
        FOR name IN SELECT tablename FROM pg_tables WHERE schemaname = 'grantline' LOOP
            EXECUTE format('{}', name);
        END LOOP;
    END $$"""


def governed_database(server: EmbeddedServer) -> dict[str, object]:
    """The login to the database that the examples speak of. Its owner is no superuser."""
    execute(
        server.url(),
        "CREATE ROLE shop_owner LOGIN CREATEROLE CREATEDB PASSWORD 'shop'",
        "CREATE DATABASE shop OWNER shop_owner",
        "SET ROLE shop_owner; CREATE ROLE clerk LOGIN PASSWORD 'the role''s present password'",
    )
    return {"host": "127.0.0.1", "port": server.port, "database": "shop", "user": "shop_owner", "password": "shop"}


def add_callers(service: Grantline, login: dict[str, object]) -> dict[str, str]:
    """Returns their keys. The plain user has no built-in role, but manages a team and collaborates on the database."""
    users = [caller for caller in CALLERS if caller != "stranger"]
    service.apply(world.POLICY)
    service.apply(
        {
            "users": {user: {} for user in users if user != "admin"},
            "resources": {"team:a": {}, "channel:a": {"parent": "team:a"}},
            "grants": [{"subject": f"user:{user}", "role": role} for user, role in _ROLES.items()],
            "memberships": [{"subject": "user:plain", "resource": "team:a", "slots": ["user", "admin"]}],
        }
    )
    service.admin.put("/databases/shop", json=login).raise_for_status()
    service.admin.put("/databases/shop/collaborators/plain", json={"role": login["user"]}).raise_for_status()
    return {user: service.admin.post(f"/users/{user}/keys").raise_for_status().json()["key"] for user in users}


def save(store_url: str) -> None:
    execute(store_url, "CREATE SCHEMA saved", _FOR_EACH_TABLE.format("CREATE TABLE saved.%1$I AS TABLE grantline.%1$I"))


def put_back(store_url: str) -> None:
    """The service takes it for a restored backup, and empties its cache."""
    refill = _FOR_EACH_TABLE.format("DELETE FROM grantline.%1$I; " + _REFILL)
    execute(store_url, f"SET session_replication_role = replica; SET synchronous_commit = off; {refill}")
