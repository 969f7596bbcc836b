"""Retries, and answers that a healthy Grantline of this version never gives."""

import asyncio
import json
import time
import traceback

import httpx
import pytest
from grantline_client import (
    AsyncClient,
    Check,
    Client,
    Decision,
    GrantlineError,
    NotConfigured,
    OutcomeUnknown,
    Unavailable,
)

URL = "http://127.0.0.1/behind/a/prefix"
TOKEN = "the-secret-token"
ALLOW = {"allowed": True, "reason": "role", "revision": 1}
QUESTION = ("user:ann", "read", "note:plan")


class Script(httpx.MockTransport):
    """Gives these outcomes in turn, and then the last one again."""

    def __init__(self, *outcomes):
        super().__init__(self._next)
        self.outcomes = outcomes
        self.requests = []

    def _next(self, request):
        outcome = self.outcomes[min(len(self.requests), len(self.outcomes) - 1)]
        self.requests.append(request)
        if isinstance(outcome, Exception):
            raise outcome
        if isinstance(outcome, httpx.Response):  # A copy, as a client binds the response that it is given.
            return httpx.Response(outcome.status_code, headers=outcome.headers, content=outcome.content)
        return httpx.Response(200, json=outcome)


def problem(status, **headers):
    return httpx.Response(status, json={"code": "some_code", "detail": f"about {TOKEN}"}, headers=headers)


@pytest.fixture
def scripted(connect):
    def scripted(*outcomes, **options):
        script = Script(*outcomes)
        return connect(URL, TOKEN, transport=script, **options), script.requests

    return scripted


async def test_a_question_is_repeated_a_bounded_number_of_times(scripted):
    grantline, requests = scripted(httpx.ReadError("reset"), problem(503), ALLOW)
    assert await grantline.check(*QUESTION)
    assert [str(request.url) for request in requests] == [f"{URL}/authorize"] * 3

    grantline, requests = scripted(problem(503), retries=1)
    with pytest.raises(Unavailable) as error:
        await grantline.check(*QUESTION)
    assert (error.value.code, error.value.status, len(requests)) == ("some_code", 503, 2)


@pytest.mark.parametrize("outcome", [httpx.ReadError("reset"), problem(503), httpx.Response(504), {"ok": True}])
async def test_a_write_that_may_have_been_made_is_not_repeated(scripted, outcome):
    grantline, requests = scripted(outcome, {"revision": 2})
    with pytest.raises(OutcomeUnknown):
        await grantline.put_user("ann", active=True, if_match='"tag"')
    assert len(requests) == 1


async def test_a_write_that_cannot_have_been_made_is_repeated(scripted):
    grantline, _ = scripted(httpx.ConnectError("refused"), problem(429), {"revision": 2})
    assert await grantline.grant("user:ann", "reader", "system") == 2


def test_retry_after_is_waited_for(monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    with Client(URL, TOKEN, transport=Script(problem(503, **{"Retry-After": "2"}), ALLOW)) as grantline:
        assert grantline.check(*QUESTION)
    assert pauses == [pytest.approx(2.05, abs=0.05)]


@pytest.mark.parametrize("wait", ["60", "Fri, 01 Jan 2999 00:00:00 GMT"])
async def test_a_wait_past_the_deadline_is_not_begun(scripted, wait):
    grantline, requests = scripted(problem(503, **{"Retry-After": wait}), ALLOW)
    with pytest.raises(Unavailable):
        await grantline.check(*QUESTION)
    assert len(requests) == 1


@pytest.mark.parametrize(
    "answer",
    [
        ALLOW | {"allowed": "false"},
        ALLOW | {"allowed": 1},
        {"reason": "role", "revision": 1},
        [ALLOW],
        httpx.Response(200, text="<html>Sign in</html>"),
        httpx.Response(307, json=ALLOW, headers={"Location": "/elsewhere"}),
    ],
)
async def test_a_malformed_answer_is_no_allow(scripted, answer):
    with pytest.raises(Unavailable) as error:
        await scripted(answer, ALLOW)[0].check(*QUESTION)
    assert error.value.code == "bad_answer"


async def test_a_short_batch_and_a_page_with_no_cursor_are_errors(scripted):
    with pytest.raises(Unavailable):
        await scripted({"results": [ALLOW], "revision": 1})[0].batch([Check(*QUESTION)] * 2)
    with pytest.raises(Unavailable):
        await scripted({"items": ["user:ann"]})[0].subjects("read", "note:plan")


async def test_a_newer_server_is_understood(scripted):
    explanation = {"summary": "No.", "new": 1, "steps": [{"kind": "new", "text": "So.", "new": 1}]}
    answer = {"allowed": False, "reason": "new", "revision": 1, "new": 1, "explanation": explanation}
    decision = await scripted(answer)[0].check(*QUESTION)
    assert (bool(decision), decision.reason, decision.explanation.steps[0].text) == (False, "new", "So.")


async def test_an_empty_page_is_not_the_end(scripted):
    pages = [([], "a"), (["user:ann"], "b"), ([], "c"), (["user:bob"], None)]
    grantline, requests = scripted(*({"items": items, "next_cursor": cursor} for items, cursor in pages))
    assert await grantline.subjects("read", "note:plan") == ["user:ann", "user:bob"]
    assert [json.loads(request.content)["cursor"] for request in requests] == [None, "a", "b", "c"]


async def test_only_a_decision_has_a_truth_value():
    script = Script({"results": [ALLOW], "revision": 1} | ALLOW)
    async with AsyncClient(URL, TOKEN, transport=script) as grantline:
        check, batch = grantline.check(*QUESTION), grantline.batch([Check(*QUESTION)])
        for unawaited in (check, batch):
            with pytest.raises(TypeError, match="await"):
                bool(unawaited)
        assert await asyncio.create_task(check)
        (decisions,) = await asyncio.gather(batch)
        with Client(URL, TOKEN, transport=script) as blocking:
            for other in (decisions, decisions[:1], Check(*QUESTION), grantline.actions("me"), blocking.actions("me")):
                with pytest.raises(TypeError):
                    bool(other)
    assert not Decision("true", "role", 1)


@pytest.mark.parametrize("outcome", [problem(401), httpx.ReadError(f"Bearer {TOKEN}"), httpx.Response(400, text=TOKEN)])
async def test_the_token_is_in_no_error_or_repr(scripted, outcome):
    grantline, _ = scripted(outcome, retries=0)
    with pytest.raises(GrantlineError) as error:
        await grantline.check(*QUESTION)
    shown = [*traceback.format_exception(error.value), repr(vars(error.value)), repr(grantline.client)]
    assert TOKEN not in "".join(shown)


@pytest.mark.parametrize(
    ("url", "token"),
    [(None, TOKEN), (URL, None), ("127.0.0.1:1", TOKEN), (f"http://a:{TOKEN}@127.0.0.1", TOKEN), (URL, f"{TOKEN}\nx")],
)
def test_bad_settings_are_refused_at_once(url, token):
    with pytest.raises(NotConfigured) as error:
        Client(url, token)
    assert TOKEN not in str(error.value)


def test_settings_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("GRANTLINE_URL", f"{URL}/")
    monkeypatch.setenv("GRANTLINE_TOKEN", f"{TOKEN}\n")
    script = Script(ALLOW)
    with Client(transport=script) as grantline:
        grantline.check(*QUESTION)
    (request,) = script.requests
    assert (request.url, request.headers["Authorization"]) == (f"{URL}/authorize", f"Bearer {TOKEN}")
    with pytest.raises(NotConfigured):
        Client(token="")
