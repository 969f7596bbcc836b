"""Each limit, passed against a real process under a cap on memory: a quick refusal, and the process lives on."""

import asyncio
import json
import resource
import subprocess
from pathlib import Path

import pytest

from app.policy.document import loader
from tests.faults.site import WORLD, outcome, reading
from tests.service import GRANTLINE
from tests.waiting import timed

pytestmark = pytest.mark.slow

MIB = 1024 * 1024
HEADROOM = 700 * MIB
QUICK_SECONDS = 8


def doubling(start, step, times):
    return f"[{start}]" + f".map(a, {step})" * times + ".all(a, a == a)"


NUMBERS = list(range(3000))
# Each is cheap on small values, so it is accepted, and would take minutes or gigabytes on these.
COSTLY = {
    "loops": ("context.v.all(a, context.v.all(b, context.v.all(c, a + b + c >= 0)))", NUMBERS),
    "text_doubled": (doubling("context.v", "a + a", 18), "x" * 16000),
    "list_doubled": (doubling("context.v", "a + a", 16), NUMBERS),
    "tree_doubled": (doubling("context.v", "[a, a]", 16), NUMBERS),
    "copies": ("context.v.map(a, context.v + context.v + context.v + context.v).size() >= 0", NUMBERS),
    "pattern": ("'a'.matches(context.v)", r"\pL{400}"),
    "patterns": ("context.v.all(a, !'a'.matches(a + '{400}'))", [r"\pL"] * 1000),
}
NEARLY_TOO_COSTLY = "resource.v.all(a, resource.v == resource.v)"


def rule(when):
    return json.dumps({"scopes": WORLD["scopes"], "rules": {"costly": {"forbid": ["read"], "when": when}}})


def chain(section, entry):
    return json.dumps({"scopes": {"d": {"parent": ["d", "system"]}}, section: dict(map(entry, range(3000)))})


DOCUMENTS = {
    "alias bomb": ("a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 30)), "64 MiB"),
    "deep JSON": ('{"users": ' + "[" * 5_000_000, "nests more"),
    "deep YAML": ("users:\n" + "- " * 1_000_000, "nests more"),
    "many bad entries": ('{"grants": [' + "{}," * 1_000_000 + "{}]}", "is required"),
    "many bad items": (json.dumps({"groups": {"g": {"members": [0] * 300_000}}}), "too many to list"),
    "many documents": ("--- 1\n" * 1_000_000, "10,000 documents"),
    "long id": (json.dumps({"users": {"x" * MIB: {}}}), "512 bytes"),
    "large attributes": (json.dumps({"users": {"a": {"attributes": {"a": "x" * 8 * MIB}}}}), "16 KiB"),
    "deep roles": (chain("roles", lambda n: (f"r{n}", {"inherits": [f"r{n - 1}"] if n else []})), "32"),
    "deep groups": (chain("groups", lambda n: (f"g{n}", {"members": [f"group:g{n - 1}"] if n else []})), "32"),
    "deep resources": (chain("resources", lambda n: (f"d:{n}", {"parent": f"d:{n - 1}" if n else None})), "32"),
    "long condition": (rule("true || " * 100_000 + "true"), "4 KiB"),
    "text doubled": (rule(doubling("string(1)", "a + a + a + a", 20)), "too costly"),
    "list doubled": (rule(doubling("[1]", "a + a + a + a", 20)), "too costly"),
    "tree doubled": (rule(doubling("1", "[a, a, a, a]", 20)), "too costly"),
    "huge pattern": (rule(r"resource.id.matches(r'\pL{1000}')"), "too costly"),
}
REQUESTS = {
    "long body": ("/authorize", json.dumps(reading("ann")) + " " * MIB, 413),
    "deep JSON": ("/authorize", '{"context": ' + "[" * 1_000_000, 422),
    "deep JSON elsewhere": ("/grants", "[" * 1_000_000, 422),
    "many checks": ("/authorize/batch", json.dumps({"checks": [reading("ann")] * 1001}), 422),
    "many bad checks": ("/authorize/batch", json.dumps({"checks": [{}] * 250_000}), 422),
    "long id": ("/authorize", json.dumps(reading("x" * 500_000)), 422),
    "large context": ("/authorize", json.dumps(reading("ann", context={"a": [0] * 300_000})), 422),
}


@pytest.fixture(scope="module")
async def running(stores):
    async with stores.new() as store, store.process() as service:
        admin = await service.sign_in()
        rules = {name: {"forbid": [name], "when": when} for name, (when, _) in COSTLY.items()}
        await admin.apply(WORLD)
        await admin.apply(
            {
                "scopes": {"job": {"reads": [*COSTLY, "nearly"], "defaults": {"v": NUMBERS[:600]}}},
                "rules": rules
                | {
                    "nearly": {"allow": ["nearly"], "requires": [], "when": NEARLY_TOO_COSTLY},
                    "linked": {
                        "forbid": ["read"],
                        "when": "has(context.jobs)",
                        "unless_each": {"link": "jobs", "action": "nearly"},
                    },
                },
            }
        )
        pid = service.process.pid
        cap = (
            int((await asyncio.to_thread(Path(f"/proc/{pid}/statm").read_text)).split()[0]) * resource.getpagesize()
            + HEADROOM
        )
        resource.prlimit(pid, resource.RLIMIT_AS, (cap, cap))
        yield admin


@pytest.fixture
async def admin(running):
    yield running
    assert await outcome(running, reading("ann")) == "role"


async def quickly(request):
    response, seconds = await timed(asyncio.wait_for(request, QUICK_SECONDS))
    print(f"answered in {seconds:.2f} s")
    return response


@pytest.mark.parametrize("name", DOCUMENTS)
async def test_a_document_past_a_limit(admin, name):
    text, cause = DOCUMENTS[name]
    response = await quickly(admin.post("/apply", content=text))
    assert response.status_code in (413, 422)
    assert cause in response.text


@pytest.mark.parametrize("name", REQUESTS)
async def test_a_request_past_a_limit(admin, name):
    path, text, status = REQUESTS[name]
    response = await quickly(admin.post(path, content=text, headers={"Content-Type": "application/json"}))
    assert response.status_code == status


@pytest.mark.parametrize(("path", "limit"), [("/authorize", 1), ("/grants", 1), ("/auth/token", 1), ("/apply", 64)])
async def test_a_chunked_body_is_refused_before_it_ends(admin, path, limit):
    reader, writer = await asyncio.open_connection(admin.base_url.host, admin.base_url.port)
    form = "x-www-form-urlencoded" if path == "/auth/token" else "json"
    head = f"Host: test\r\nAuthorization: Bearer {admin.bearer}\r\nContent-Type: application/{form}"
    try:
        writer.write(f"POST {path} HTTP/1.1\r\n{head}\r\nTransfer-Encoding: chunked\r\n\r\n".encode())
        for size in [MIB] * limit + [1]:
            writer.write(b"%x\r\n%s\r\n" % (size, b" " * size))
            await writer.drain()
        assert (await quickly(reader.readline())).split()[1] == b"413"
    finally:
        writer.transport.abort()


@pytest.mark.parametrize("name", COSTLY)
async def test_a_costly_condition_forbids_without_being_run(admin, name):
    check = {"subject": "user:ann", "action": name, "resource": "job:1", "explain": True}
    answer = await quickly(admin.ok("POST", "/authorize", json=check | {"context": {"v": COSTLY[name][1]}}))
    assert answer["reason"] == "condition_error"
    assert "too costly" in str(answer["explanation"])
    small = await admin.ok("POST", "/authorize", json=check | {"context": {"v": COSTLY[name][1][:0]}})
    assert small["reason"] == "forbidden"


async def test_conditions_that_are_too_costly_only_together(admin):
    check = {"subject": "user:ann", "action": "nearly", "resource": "job:1"}
    assert await outcome(admin, check) == "rule"
    batch = await quickly(admin.post("/authorize/batch", json={"checks": [check] * 1000}))
    assert (batch.status_code, "too costly together" in batch.text) == (413, True)
    links = {"jobs": [f"job:{n}" for n in range(900)]}
    assert await quickly(outcome(admin, reading("ann", links=links, context={"jobs": True}))) == 413


async def test_a_full_batch_of_ordinary_loops_is_answered(admin):
    check = {"subject": "user:ann", "action": "nearly", "resource": "job:1", "attributes": {"v": NUMBERS[:20]}}
    answer = await admin.ok("POST", "/authorize/batch", json={"checks": [check] * 1000})
    assert [result["reason"] for result in answer["results"]] == ["rule"] * 1000


def test_a_long_section_is_read_whole_and_its_faults_keep_their_places():
    users = {f"u{n}": {} for n in range(2500)}
    grants = [{"subject": f"user:{user}", "role": "reader"} for user in users]
    document = loader.load_one(json.dumps({"users": users, "grants": grants}).encode()).document
    assert list(document.users) == list(users)
    assert [grant.subject for grant in document.grants] == [grant["subject"] for grant in grants]
    users["u1700"]["colour"] = grants[2100]["colour"] = "red"
    faults = loader.load_one(json.dumps({"users": users, "grants": grants}).encode()).faults
    assert [fault.path for fault in faults] == [("users", "u1700", "colour"), ("grants", 2100, "colour")]


def test_faults_that_are_cut_short_keep_their_lines():
    source = loader.load_one(b"grants:\n" + b"- subject: anonymous\n  role: r\n  colour: red\n" * 3000)
    assert [fault.line for fault in source.refusal().faults if fault.path] == list(range(4, 3004, 3))


def test_the_command_refuses_each_document(tmp_path):
    for number, (text, _) in enumerate(DOCUMENTS.values()):
        (tmp_path / f"{number:02}.yaml").write_text(text)
    with (tmp_path / "large.yaml").open("wb") as large:
        large.truncate(4096 * MIB)
    capped = ["prlimit", f"--as={HEADROOM + 300 * MIB}", "--cpu=20", *GRANTLINE]
    result = subprocess.run([*capped, "test", tmp_path], capture_output=True, text=True, timeout=90, check=False)
    assert result.returncode == 2
    lines = (result.stdout + result.stderr).splitlines()
    causes = {f"{number:02}.yaml": cause for number, (_, cause) in enumerate(DOCUMENTS.values())}
    for file, cause in (causes | {"large.yaml": "64 MiB"}).items():
        assert any(file in line and cause in line.partition(file)[2] for line in lines), file
