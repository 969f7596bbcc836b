"""Fill a throwaway store through the API, and keep it in tests/operations/releases/ for later migrations to open.

Run it once for each release, as `python -m scripts.make_release_dump`. VERSION.sql is the store, and VERSION.json
what this release answers from it. Every secret in them is made up for the purpose.
"""

import asyncio
import hashlib
import json
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from app.store import dumps
from app.store.accounts import credentials
from app.store.change_log import intents
from app.store.tables import metadata
from tests.pg.certificates import self_signed
from tests.servers import postgres_server
from tests.service import ADMIN_PASSWORD, SECRET_KEY, Client, Service, Store, Stores

RELEASES = Path(__file__).resolve().parent.parent / "tests/operations/releases"

PASSWORDS = {"admin": ADMIN_PASSWORD, "ann": "the password that ann chose"}
ROLE_PASSWORDS = {"shop_owner": "the owner's password", "clerk": "the clerk's password"}
DOCUMENT = """
preset: liionsden
scopes:
  team: {reads: [view_team]}
  channel: {parent: team, reads: [read_channel], writes: [create_post], defaults: {archived: false}}
  squad: {relations: {player: [user, "squad#player"]}}
  board:
    reads: [see]
    relations:
      watcher: ["squad#player", user with office, authenticated]
      banned: [user]
      see: watcher but not banned
conditions:
  office: {parameters: {ip: ipaddress, cidr: string}, when: ip.in_cidr(cidr)}
roles:
  member: {permissions: [view_team, read_channel, create_post]}
  moderator: {inherits: [member], can_grant: [member], can_define: ["channel.*"]}
  muted: {}
schemes:
  system: {roles: {channel: {user: member, admin: moderator}}}
  announcements: {scope: channel, withholds: {channel: {user: [create_post]}}}
rules:
  frozen: {forbid: [create_post], when: resource.archived}
  muted_are_silent: {forbid: [create_post], holders: [muted]}
  owners_post:
    allow: [create_post]
    requires: [authenticated]
    when: has(resource.owner) && resource.owner == subject.id
user_types:
  staff: {}
  visitor: {readonly: true}
users:
  ann: {full_name: Ann Lée, user_type: staff, attributes: {dept: sales, limit: 1.5}}
  bo: {user_type: staff}
  cy: {user_type: visitor, sso: true}
  di: {user_type: staff, active: false}
  gone: {}
groups:
  sales: {members: ["user:ann", "user:cy"], sso: true}
  everyone: {members: ["group:sales"]}
resources:
  "team:acme": {}
  "channel:news": {parent: "team:acme", scheme: announcements}
  "channel:old": {parent: "team:acme", attributes: {archived: true}, links: {successor: ["channel:news"]}}
  "channel:日本 a/b": {parent: "team:acme", attributes: {owner: bo}}
custom_roles:
  "lurker@team:acme": {display_name: Lurker, permissions: [read_channel]}
grants:
  - {subject: "user:bo", role: "lurker@team:acme", resource: "channel:old"}
  - {subject: "user:ann", role: muted, resource: "channel:日本 a/b"}
  - {subject: "user:ann", role: player, resource: "squad:red"}
  - {subject: "squad:red#player", role: watcher, resource: "board:plans", expires_at: "2999-01-01T00:00:00Z"}
  - {subject: "user:bo", role: watcher, resource: "board:plans", when: office, with: {cidr: 192.0.2.0/24}}
  - {subject: authenticated, role: watcher, resource: "board:open"}
  - {subject: "user:cy", role: banned, resource: "board:open"}
  - {subject: "group:everyone", role: member, resource: "team:acme", expires_at: "2999-01-01T00:00:00Z"}
memberships:
  - {subject: "user:bo", resource: "channel:news", slots: [user]}
"""
CHECKS = [
    {"subject": f"user:{user}", "action": action, "resource": f"channel:{channel}"}
    for user in ("ann", "bo", "cy", "di", "gone")
    for action in ("read_channel", "create_post")
    for channel in ("news", "old", "日本 a/b")
] + [
    {"subject": f"user:{user}", "action": "see", "resource": f"board:{board}", "context": {"ip": address}}
    for user in ("ann", "bo", "cy")
    for board in ("plans", "open")
    for address in ("192.0.2.9", "198.51.100.9")
]
_NOWHERE = "/nonexistent"
_YEAR_2999 = 32_472_144_000
READS = {
    "admin": ["/export", "/changes?limit=1000", "/databases", "/databases/shop/collaborators"],
    "ann": ["/me/settings", "/me/favourites", "/me/recent"],
}


def _tls_fields() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        self_signed(pem := Path(folder, "client.pem"), "shop_owner")
        certificate, mark, key = pem.read_text().partition("-----BEGIN PRIVATE KEY-----")
    return {"sslmode": "prefer", "sslrootcert": certificate, "sslcert": certificate, "sslkey": mark + key}


async def _add_database(stores: Stores, admin: Client) -> None:
    for role, password in ROLE_PASSWORDS.items():
        await stores.execute(f"CREATE ROLE {role} LOGIN PASSWORD $${password}$$")
    await stores.execute("CREATE DATABASE shop OWNER shop_owner")
    login = {"host": "127.0.0.1", "port": stores.postgres.port, "database": "shop", "user": "shop_owner"}
    login |= _tls_fields() | {"connect_timeout": 4, "send_passwords": True}
    await admin.ok("PUT", "/databases/shop", json=login | {"password": ROLE_PASSWORDS["shop_owner"]})
    await admin.ok("PUT", "/databases/shop/roles/clerk/password", json={"password": ROLE_PASSWORDS["clerk"]})
    await admin.ok("PUT", "/databases/shop/collaborators/ann", json={"role": "clerk"})
    await admin.ok("PUT", "/databases/shop/privileges", json={"role": "clerk", "level": "create"})


async def _add_what_no_call_leaves(service: Service, port: int) -> None:
    """A signed-out token of a provider, and an intent. Its server is moved out of reach, so that it stays unsettled."""
    store = service.runtime.store
    async with store.write() as write:
        await credentials.sign_out_sso(write, "cy", "a-token-of-the-provider", _YEAR_2999)
        await write.connection.execute("UPDATE grantline.databases SET host = $1", _NOWHERE)
    follow_up = intents.RoleFollowUp("clerk", "clerk", True, service.runtime.vault.seal("a password to come"))
    sql = ['ALTER ROLE "clerk" CONNECTION LIMIT 5']
    place = (_NOWHERE, port, "shop")
    intent = intents.CommitIntent("user:admin", "shop", "change_role", place, "shop_owner", sql, follow_up, "900", "0")
    await intents.add(store.connections, intent)


async def _populate(stores: Stores, store: Store) -> dict[str, Any]:
    async with store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(DOCUMENT)
        await admin.ok("DELETE", "/users/gone")
        await admin.ok("PATCH", "/users/ann", json={"password": "a one-time password"})
        change = {"old_password": "a one-time password", "new_password": PASSWORDS["ann"]}
        await (await service.sign_in("ann", change["old_password"])).post("/me/password", json=change)
        await service.client().post("/auth/token", data={"username": "nobody", "password": "a failed attempt"})
        await _add_database(stores, admin)
        callers = {user: await admin.as_user(user) for user in READS}
        await callers["ann"].ok("PUT", "/me/settings/theme", json={"value": {"dark": True}})
        await callers["ann"].ok("PUT", "/me/favourites/channel:news")
        await callers["ann"].ok("PUT", "/me/recent/team:acme")
        keys = {user: caller.bearer for user, caller in callers.items()}
        await _add_what_no_call_leaves(service, stores.postgres.port)
    async with store.serving() as service, store.connect() as connection:
        callers = {user: service.client(key) for user, key in keys.items()}
        tls_key = service.runtime.vault.unseal(
            await connection.fetchval("SELECT sealed_sslkey FROM grantline.databases")
        )
        return {
            "secret_key": SECRET_KEY,
            "passwords": PASSWORDS,
            "role_passwords": ROLE_PASSWORDS,
            "keys": keys,
            "tls_key_digests": [hashlib.sha256(tls_key.encode()).hexdigest()],
            "checks": CHECKS,
            "decisions": await callers["admin"].ok("POST", "/authorize/batch", json={"checks": CHECKS}),
            "reads": {user: {path: await callers[user].ok("GET", path) for path in READS[user]} for user in READS},
        }


async def _make(stores: Stores, script: Path) -> dict[str, Any]:
    async with stores.new() as store:
        expected = await _populate(stores, store)
        async with store.connect() as connection:
            if empty := [name for name in metadata.tables if not await connection.fetch(f"TABLE {name}")]:
                sys.exit(f"Extend this script to fill {', '.join(empty)}.")
        with tempfile.TemporaryDirectory() as folder:
            dumps.back_up(store.url, Path(folder, "backup"))
            dumps.write_script(Path(folder, "backup"), script)
    return expected


def main() -> None:
    script = RELEASES / f"{version('grantline')}.sql"
    if script.exists():
        sys.exit(f"{script} exists, and the dump of a release is never replaced.")
    with postgres_server() as postgres, asyncio.Runner() as runner:
        expected = runner.run(_make(runner.run(Stores.on(postgres)), script))
    script.with_suffix(".json").write_text(json.dumps(expected, ensure_ascii=False) + "\n", "utf-8")


if __name__ == "__main__":
    main()
