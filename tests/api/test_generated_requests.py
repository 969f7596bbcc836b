"""Schemathesis writes requests from the OpenAPI document, valid and not. None may end in a server error."""

import asyncio
import sys

import pytest

from tests.worlds import seeds

pytestmark = pytest.mark.slow

# The first would make the service connect to generated addresses. The second would leave no database to work on.
LEFT_OUT = ["PUT /databases/{name}", "DELETE /databases/{name}"]

CONFIGURATION = """
[[operations]]
include-path-regex = "^/databases/"
parameters = { "path.name" = "shop" }

# Left free, these would find the caller's own id and key, and end its credential.
[[operations]]
include-path-regex = "^/users/"
parameters = { "path.id" = "bo" }

[[operations]]
include-path = "/me/keys/{key_id}"
parameters = { "path.key_id" = "0123456789abcdef" }

[[operations]]
include-path = "/changes"
parameters = { wait = 0 }
"""


async def test_no_request_gives_a_500(store, shop, tmp_path):
    async with store.process() as service:
        admin = await service.sign_in()
        await admin.apply({"preset": "mathesar", "users": {"bo": {}, "tester": {"admin": True}}})
        await admin.ok("PUT", "/databases/shop/collaborators/tester", json={"role": shop.checker})
        await shop.execute(f"ALTER DATABASE {shop.name} OWNER TO {shop.checker}")
        tester = await admin.as_user("tester")
        (tmp_path / "schemathesis.toml").write_text(CONFIGURATION)
        arguments = [
            *("run", f"{service.url}/openapi.json", "--header", f"Authorization: Bearer {tester.bearer}"),
            *("--checks", "not_a_server_error", "--phases", "fuzzing", "--seed", "1", "--no-shrink"),
            *("--max-examples", str(len(seeds(3))), "--suppress-health-check", "all", "--no-color"),
            *(part for name in LEFT_OUT for part in ("--exclude-name", name)),
        ]
        run = await asyncio.create_subprocess_exec(
            sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()", *arguments,
            cwd=tmp_path, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.STDOUT,
        )  # fmt: skip
        output = (await run.communicate())[0].decode()
        print(output)
        assert run.returncode == 0
        assert (await tester.get("/me")).is_success, "the run lost its credential, and so tested little"
