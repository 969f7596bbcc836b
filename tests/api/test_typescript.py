"""The OpenAPI document as `openapi-typescript` reads it, with its default options."""

import asyncio
import json
import os
import shutil
from asyncio.subprocess import PIPE, STDOUT
from pathlib import Path

import jsonschema_rs
import pytest

from app.routers import document_bodies
from tests.api.operations import operations

EXAMPLE = Path(__file__).parents[2] / "examples/typescript"

# A field that the document does not require must be one that TypeScript lets you leave out, and the other way round.
TYPES = """
import type { components } from "./grantline.js";
type Schemas = components["schemas"];
type Needed<T> = keyof { [K in keyof T as {} extends Pick<T, K> ? never : K]: 0 };
type Same<A, B> = [A, B] extends [B, A] ? true : false;
"""


async def test_defaults_stay_visible_and_answers_hold_what_they_promise(admin):
    document = await admin.ok("GET", "/openapi.json")
    schemas = document["components"]["schemas"]
    assert schemas["Check"]["properties"]["resource"]["description"].endswith('Default: `"system"`.')
    assert schemas["MemberOptions"]["properties"]["admin"]["examples"] == [False]
    assert {"active", "admin"} <= set(schemas["User"]["required"])
    for name, schema in schemas.items():
        with_defaults = {key for key, field in schema.get("properties", {}).items() if "default" in field}
        assert with_defaults <= set(schema.get("required", ())), name

    await admin.apply(document_bodies.EXAMPLE)
    judged = set()
    for operation in operations(document):
        if operation.method == "GET" and operation.template != "/changes":
            answer = await operation.send(admin)
            content = operation.described["responses"].get(str(answer.status_code), {}).get("content", {})
            if "json" in (kind := answer.headers["content-type"]) and kind in content:
                jsonschema_rs.validate(content[kind]["schema"] | {"components": document["components"]}, answer.json())
                judged.add(operation.template)
    assert {"/me", "/users", "/roles", "/healthz"} <= judged


async def npm(folder, *arguments, **variables):
    process = await asyncio.create_subprocess_exec(
        "npm", *arguments, cwd=folder, env=os.environ | variables, stdout=PIPE, stderr=STDOUT
    )
    output, _ = await asyncio.wait_for(process.communicate(), 300)
    assert process.returncode == 0, output.decode()
    return output.decode()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("npm"), reason="needs npm")
async def test_the_example_runs_and_no_type_needs_more_than_its_required_fields(admin, tmp_path):
    folder = shutil.copytree(EXAMPLE, tmp_path / "example", ignore=shutil.ignore_patterns("node_modules", "build"))
    schemas = (await admin.ok("GET", "/openapi.json"))["components"]["schemas"]
    lines = [TYPES]
    for number, (name, schema) in enumerate(schemas.items()):
        if "properties" in schema:
            needed = " | ".join(map(json.dumps, schema.get("required", ()))) or "never"
            lines.append(f'const same{number}: Same<Needed<Schemas["{name}"]>, {needed}> = true;')
    (folder / "minimal.ts").write_text("\n".join(lines))

    await npm(folder, "install", "--no-audit", "--no-fund", "--prefer-offline")
    printed = await npm(folder, "start", GRANTLINE_URL=admin.service.url, GRANTLINE_TOKEN=admin.bearer)
    assert printed.splitlines()[-2:] == ["ann may read", "ann may not edit"]
