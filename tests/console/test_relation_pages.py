from tests.console.world import Visitor
from tests.service import ADMIN_PASSWORD
from tests.writes.drive import DRIVE, grant


async def test_the_pages_show_grants_of_relations(admin):
    userset = grant("team:core#member", "blocked")
    grants = [userset, grant("user:bob", "owner", when="level"), grant("user:cy", "staff", "org:1")]
    await admin.apply(DRIVE | {"grants": grants})
    visitor = Visitor(admin.service)
    await visitor.sign_in("admin", ADMIN_PASSWORD)
    for path in ("/resources", "/roles", "/roles/permissions", "/roles/user-types", "/roles/schemes", "/users"):
        await visitor.text(path)
    assert "doc.owner" not in (await visitor.get("/roles/role", name="staff")).text
    assert "office" in await visitor.text("/changes")
    assert "staff" in await visitor.text("/", subject="user:cy", action="read", resource="doc:1")
    assert "<code>owner</code> at" in await visitor.text("/users/user", id="bob")
    page = await visitor.text("/resources/resource", name="doc:1")
    assert all(words in page for words in ("team:core#member", "when <code>level", "user:cy"))

    assert (await visitor.post("/resources/take", userset, name="doc:1")).status_code == 303
    assert "team:core#member" not in await visitor.text("/resources/resource", name="doc:1")
    (held,) = (await admin.ok("GET", "/users/bob/access"))["relations"]
    assert (held["relation"], held["resource"], held["when"]) == ("owner", "doc:1", "level")
