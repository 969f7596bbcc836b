import ast
import inspect
import sys
from pathlib import Path

import grantline_client
from grantline_client import AsyncClient, Client, GrantlineError, _exceptions

ERRORS = {
    *("GrantlineError", "NotConfigured", "Refused", "Unauthenticated", "Forbidden", "NotFound", "Conflict"),
    *("PreconditionFailed", "TooLarge", "InvalidRequest", "Throttled", "Unavailable", "OutcomeUnknown"),
}
VALUES = {
    "Applied",
    "Check",
    "Circumstances",
    "Decision",
    "Decisions",
    "Entry",
    "Explanation",
    "Fault",
    "PartialItem",
    "Step",
}
EXTRAS = {"django": "django", "fastapi": "fastapi", "sqlalchemy": "sqlalchemy", "testing": "pytest"}
METHODS = {
    "custom_roles",
    *("check", "batch", "resources", "subjects", "actions", "add_member", "remove_member", "grant", "revoke"),
    *("set_membership", "remove_membership", "apply", "remove", "change_role", "filter", "set_groups"),
    *(f"{verb}_{noun}" for verb in ("get", "put", "delete") for noun in ("user", "group", "resource", "custom_role")),
}


def public(owner):
    return {name for name in vars(owner) if not name.startswith("_")}


def test_the_public_names():
    assert public(grantline_client) - set(EXTRAS) == set(grantline_client.__all__)
    assert set(grantline_client.__all__) == {"Client", "AsyncClient", "Filter"} | VALUES | ERRORS


def test_the_clients_have_the_same_methods():
    assert public(Client) - {"close"} == public(AsyncClient) - {"aclose"} == METHODS
    for name in METHODS:
        blocking, awaitable = (inspect.signature(getattr(client, name)) for client in (Client, AsyncClient))
        assert blocking.parameters == awaitable.parameters


def test_the_tree_of_errors_is_whole():
    def tree(error, depth):
        yield "    " * depth + error.__name__
        for child in error.__subclasses__():
            yield from tree(child, depth + 1)

    drawn = [line[:28].rstrip() for line in inspect.getdoc(_exceptions).splitlines()[2:]]
    assert drawn == list(tree(GrantlineError, 0))


def test_it_needs_only_httpx_and_each_extra_its_library():
    needs = set()
    for file in Path(grantline_client.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                needs |= {(file.stem, alias.name.partition(".")[0]) for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                needs.add((file.stem, node.module.partition(".")[0]))
    outside = {need for need in needs if need[1] not in sys.stdlib_module_names}
    assert {need for need in outside if need[1] != "httpx"} == set(EXTRAS.items())
