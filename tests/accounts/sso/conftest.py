import pytest

from tests.identity_provider import IdentityProvider

WORLD = """
settings: {unregistered_users: true}
scopes:
  doc: {reads: [read], writes: [edit]}
roles:
  reader: {permissions: [doc.read]}
  owner: {permissions: [doc.read, doc.edit], can_grant: [reader], can_define: [doc.read]}
  operator: {inherits: [reader, grantline.auditor, grantline.user_manager]}
  chief: {can_grant: [operator, reader]}
users:
  ann: {}
  boss: {admin: true, sso: true}
  root: {admin: true}
  olga: {}
groups:
  staff: {sso: true}
  owners: {sso: true}
  board: {}
  readers: {members: ["group:staff"]}
resources: {"doc:1": {}, "doc:2": {}}
grants:
  - {subject: "group:readers", role: reader, resource: "doc:1"}
  - {subject: "group:owners", role: owner, resource: "doc:2"}
  - {subject: "group:board", role: owner}
  - {subject: "user:olga", role: operator}
  - {subject: "user:olga", role: chief}
"""


@pytest.fixture(scope="session")
def running_provider():
    with IdentityProvider().running() as running:
        yield running


@pytest.fixture
def provider(running_provider):
    running_provider.reset()
    yield running_provider
    running_provider.answering.set()


@pytest.fixture
async def admin(store, provider):
    """The first admin's client, of a service that trusts the provider and holds `WORLD`."""
    async with store.serving(**provider.settings()) as service:
        client = await service.sign_in()
        await client.apply(WORLD)
        yield client


@pytest.fixture
def bearer(admin, provider):
    """Makes a client with a token of the provider's."""
    return lambda *sub, **claims: admin.service.client(provider.sign(*sub, **claims))
