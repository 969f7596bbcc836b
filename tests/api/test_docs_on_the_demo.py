"""On the demo, each operation of /docs works as it opens."""

import re
import signal
from urllib.parse import quote

import pytest

from tests.api.operations import operations
from tests.browser import open_page
from tests.cli.commands import started, stop

pytestmark = pytest.mark.slow

# These take a secret, an address or an id that no document can know.
NEED_THE_READER = {
    "sign_in",
    "change_password",
    "revoke_key",
    "revoke_my_key",
    "register_database",
}


def shown(part):
    return next(iter(part["examples"].values()))["value"]


def as_opened(operation):
    """Swagger UI reads a parameter's own examples, never its schema's."""
    given = {"path": {}, "query": {}}
    for parameter in operation.described.get("parameters", ()):
        if parameter["required"] or "examples" in parameter:
            given[parameter["in"]][parameter["name"]] = shown(parameter)
    request = operation.request | {"params": given["query"]}
    body = operation.described.get("requestBody", {}).get("content", {}).get("application/json", {})
    if "examples" in body:
        request["json"] = shown(body)
    path = operation.template.format(**{name: quote(value, safe="") for name, value in given["path"].items()})
    return operation._replace(path=path, request=request)


def password_of(demo):
    return re.search(r"Password: (\S+)", demo.output)[1]


async def test_every_operation_works_in_page_order_and_backwards(tmp_path):
    for step in (1, -1):  # The second start also has to clear away what the first walk made.
        async with started("demo", data_dir=tmp_path) as demo:
            admin = await demo.sign_in(password=password_of(demo))
            document = await admin.ok("GET", "/openapi.json")
            groups = [group["name"] for group in document["tags"]]
            page = sorted(operations(document), key=lambda each: groups.index(each.described["tags"][0]))
            wrong = []
            for operation in page[::step]:
                name = operation.described["operationId"]
                if name in NEED_THE_READER:
                    assert "\n\nPut " in operation.described["description"], name
                    continue
                caller = await demo.sign_in(password=password_of(demo)) if name == "sign_out" else admin
                response = await as_opened(operation).send(caller)
                if not response.is_success:
                    wrong.append(f"{operation.name}: {response.text}")
            assert wrong == [], "\n".join(wrong)
            for book, allowed in {"moby-dick": True, "emma": False, "atlas": False}.items():
                assert (await admin.ask("user:pat", "borrow", f"book:{book}"))["allowed"] is allowed
            await stop(demo, signal.SIGINT)


async def sign_in(page, demo):
    await page.goto(f"{demo.url}/docs")
    await page.locator(".auth-wrapper button.authorize").click()
    await page.locator("#oauth_username").fill("admin")
    await page.locator("#oauth_password").fill(password_of(demo))
    await page.get_by_label("Apply given OAuth2 credentials").click()
    await page.locator(".modal-ux").get_by_text("Logout").wait_for()
    await page.locator(".close-modal").click()


async def execute(page, name):
    block = page.locator(f".opblock[id$='-{name}']")
    await block.locator(".opblock-summary-control").click()
    async with page.expect_response(lambda response: response.request.resource_type == "fetch") as answered:
        await block.locator("button.execute").click()
    response = await answered.value
    await block.locator(".opblock-summary-control").click()
    return response


async def test_operations_open_filled_in(tmp_path):
    async with started("demo", data_dir=tmp_path) as demo, open_page() as page:
        await sign_in(page, demo)
        for name in ("put_role", "revoke_grant", "set_privilege_level"):
            response = await execute(page, name)
            assert response.ok, (name, await response.text())
        await page.locator(".operation-filter-input").fill("Health")
        await page.locator("#operations-tag-Decisions").wait_for(state="detached")
