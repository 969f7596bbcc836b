"""A request that offers another protocol is answered in HTTP/1.1, with its body read."""

import asyncio
import json
import shutil

import pytest

from tests.api.raw_http import connected

EXPIRY = "2099-01-01T00:00:00Z"
BODY = json.dumps({"expires_at": EXPIRY}).encode()
CHUNKS = b"5\r\n%s\r\n%x\r\n%s\r\n0\r\n\r\n" % (BODY[:5], len(BODY) - 5, BODY[5:])
H2C = ["Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABkAAQCAAAAAAIAAAAA"]
OFFERS = [H2C, ["connection: keep-alive, UPGRADE", "upgrade: websocket"], ["Connection: upgrade", "Upgrade: TLS/1.2"]]
FRAMINGS = {f"Content-Length: {len(BODY)}": BODY, "Transfer-Encoding: chunked": CHUNKS}

JAVA = """
import java.net.URI;
import java.net.http.*;

class Post {
    public static void main(String[] given) throws Exception {
        var client = HttpClient.newHttpClient();
        for (var waits : new boolean[] {false, true}) {
            var request = HttpRequest.newBuilder(URI.create(given[0])).expectContinue(waits)
                .headers("Authorization", given[1], "Content-Type", "application/json")
                .POST(HttpRequest.BodyPublishers.ofString(given[2])).build();
            System.out.println(client.send(request, HttpResponse.BodyHandlers.ofString()).body());
        }
    }
}"""


async def test_the_body_is_read_whenever_it_arrives(admin):
    async with connected(admin) as line:
        for offer in OFFERS:
            for framing, body in FRAMINGS.items():
                head = line.head("POST /me/keys", *offer, framing)
                whole = head + body
                for cut in (len(whole), len(head), len(head) + 7, len(head) - 9):
                    line.send(whole[:cut])
                    await asyncio.sleep(0.01)
                    line.send(whole[cut:])
                    assert (await line.answer())[1]["expires_at"] == EXPIRY

                line.send(line.head("POST /me/keys", *offer, framing, "Expect: 100-continue"))
                assert await line.answer() == (100, None)
                line.send(body)
                assert (await line.answer())[1]["expires_at"] == EXPIRY


async def test_requests_in_one_packet_are_each_answered_once(admin):
    check = json.dumps({"subject": "me", "requires": []}).encode()
    async with connected(admin) as line:
        post = line.head("POST /authorize", *H2C, f"Content-Length: {len(check)}") + check
        line.send(post + line.head("GET /me", *H2C) + post + line.head("GET /healthz", *H2C, "Connection: close"))
        answers = [(await line.answer())[1] for _ in range(4)]
        assert (answers[0]["allowed"], answers[1]["id"], answers[2]["allowed"]) == (True, "admin", True)
        assert answers[3] == {"status": "ok"}
        assert await line.reader.read() == b""
    async with connected(admin) as line:
        line.send(line.head("CONNECT /healthz"))
        assert (await line.reader.read()).startswith(b"HTTP/1.1 400 ")


@pytest.mark.parametrize("program", ["curl", pytest.param("java", marks=pytest.mark.slow)])
async def test_real_clients(admin, tmp_path, program):
    if not shutil.which("javac" if program == "java" else program):
        pytest.skip(f"{program} is not installed")
    url, bearer = f"{admin.service.url}/me/keys", f"Bearer {admin.bearer}"
    (tmp_path / "Post.java").write_text(JAVA)
    headers = ["-H", f"Authorization: {bearer}", "-H", "Content-Type: application/json"]
    arguments = {
        "curl": ["-s", "--noproxy", "*", "--http2", "-w", r"\n", *headers, "-d", BODY, url, url],
        "java": [tmp_path / "Post.java", url, bearer, BODY],
    }
    process = await asyncio.create_subprocess_exec(program, *arguments[program], stdout=asyncio.subprocess.PIPE)
    printed, _ = await process.communicate()
    assert [json.loads(line)["expires_at"] for line in printed.splitlines()] == [EXPIRY, EXPIRY]
