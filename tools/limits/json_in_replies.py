"""Costly JSON in the replies of services whose URL a caller chooses: models, Twilio, issuers and OAuth clients."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import urlencode

from tools.harness import Json, expect, expect_in
from tools.limits.bad_keys import forged_token
from tools.limits.console import Console
from tools.limits.fixture import Drill, Fixture, completion, expect_only
from tools.limits.provider import FixedProvider, fixed_provider
from tools.limits.raw_http import KIB, MIB, Reply
from tools.limits.shapes import HOLE, MAX_VALUES, PEAK_MIB, Shape, all_shapes, as_json, as_string, chains, in_turn

REPLY_BYTES = 2 * MIB - KIB
OBJECT = f'{{"x":{HOLE}}}'


@dataclass(frozen=True)
class Place:
    """`prepare` takes the service's URL, and returns a call that makes the server read the service's reply."""

    prepare: Callable[[Fixture, str], Callable[[], Reply]]
    # Builds a reply of at most the given size.
    reply: Callable[[Shape, int], bytes]
    # What the call says after a small reply. It shows that the server reads the place that holds the shape.
    text_if_small: str
    # After a large reply, the server may refuse it or skip its costly part.
    allowed: set[int]
    status: int = 200
    size: int = REPLY_BYTES


def check(drill: Drill) -> None:
    turns = in_turn(drill, chains(50) if drill.is_short else all_shapes(50))
    with drill.fixture(peak_mib=PEAK_MIB, is_tight=True) as fixture:
        for (name, place), shapes in zip(_places().items(), turns, strict=False):
            for shape in shapes:
                with fixed_provider() as provider, fixture.check_memory(f"{name}, with {shape.name}", PEAK_MIB):
                    _read_reply(fixture, provider, place, shape)


def _read_reply(fixture: Fixture, provider: FixedProvider, place: Place, shape: Shape) -> None:
    provider.status, provider.body = place.status, place.reply(shape, 4 * KIB)
    expect_in(place.text_if_small, place.prepare(fixture, f"{provider.url}/small")().text)
    call, count = place.prepare(fixture, provider.url), fixture.drill.size(short=2, full=8)
    provider.body, provider.calls = place.reply(shape, place.size), 0
    expect_only(place.allowed, fixture.flood(count, count, lambda _: call()))
    expect(provider.calls, "the server did not call the service")


def _places() -> dict[str, Place]:
    def full(wrap: Callable[[str], bytes]) -> Callable[[Shape, int], bytes]:
        return lambda shape, size: shape.filling(size, wrap)

    either = {200, 502}
    answer = as_json({**completion("Hello."), "x": HOLE})
    event = as_json({"choices": [{"delta": {"content": "Hello."}, "finish_reason": "stop"}], "x": HOLE})
    error = as_json({"error": {"message": "No such model", "x": HOLE}})
    upstream = f'{{"error":{{"message":"Busy"}},"x":{HOLE}}}'
    upstream_error = as_string({"error": {"message": "Upstream", "metadata": {"raw": upstream}}})
    agent_service = partial(_chat, kind="http")
    test_model = partial(_test, type="openai", model="mock")
    test_twilio = partial(_test, type="twilio", accountSid="AC1", secret="secret")
    return {
        "a model's reply": Place(_chat, full(answer), "Hello.", either),
        "a model's event": Place(_chat, full(lambda shape: _stream([event(shape)])), "Hello.", either),
        "a model's events that are each within the limit": Place(_chat, _many_events, "Hello.", either),
        "a model's tool call": Place(_chat, full(as_string(_tool_calls([OBJECT]))), "6 steps", {502}),
        "a model's tool calls that are each within the limit": Place(_chat, _many_tool_calls, "6 steps", {502}),
        "a model's error": Place(_chat, full(error), "No such model", {502}, status=400),
        "an upstream error inside a model's error": Place(_chat, full(upstream_error), ": Busy", {502}, status=400),
        "an agent service's reply": Place(agent_service, full(as_json({"reply": "Hi.", "x": HOLE})), "Hi.", either),
        "a list of models": Place(test_model, full(error), "No such model", either),
        "Twilio's reply": Place(test_twilio, full(as_json({"status": "closed", "x": HOLE})), "is closed", either),
        "an issuer's keys": Place(_present_token, full(as_json({"keys": [], "x": HOLE})), "not valid", {401}),
        "an OAuth client's metadata": Place(
            _authorize, full(as_json({"x": HOLE})), "lead to JSON", {400}, size=64 * KIB
        ),
    }


def _stream(events: list[bytes]) -> bytes:
    return b"".join(b"data: %b\n\n" % event for event in [*events, b"[DONE]"])


def _tool_calls(arguments: list[str]) -> Json:
    calls = [
        {"id": f"c{number}", "type": "function", "function": {"name": "get_agent_config", "arguments": text}}
        for number, text in enumerate(arguments)
    ]
    return {"choices": [{"message": {"role": "assistant", "tool_calls": calls}, "finish_reason": "tool_calls"}]}


def _many_tool_calls(shape: Shape, size: int) -> bytes:
    arguments = OBJECT.replace(HOLE, shape.of_values(min(MAX_VALUES // 2, size // 20)))
    return json.dumps(_tool_calls([arguments] * (size // (len(json.dumps(arguments)) + 200)))).encode()


def _many_events(shape: Shape, size: int) -> bytes:
    """The server keeps each event's reasoning, to send it back to the model."""
    text = shape.of_values(min(MAX_VALUES // 2, size // 20))
    events = [
        as_json({"choices": [{"delta": {"reasoning_details": [{"index": number, "x": HOLE}]}}]})(text)
        for number in range(size // (len(text) + 200))
    ]
    return _stream([*events, b'{"choices": [{"delta": {"content": "Hello."}, "finish_reason": "stop"}]}'])


def _chat(fixture: Fixture, url: str, kind: str = "openai") -> Callable[[], Reply]:
    integration = fixture.make("integrations", type=kind, url=url, model="mock")
    agent = fixture.make("agents", name="Ada", integrationId=integration["id"])
    return partial(fixture.owner.call, f"POST /v1/agents/{agent['id']}/chat", {"message": "Hello"})


def _test(fixture: Fixture, url: str, **fields: Json) -> Callable[[], Reply]:
    integration = fixture.make("integrations", url=url, **fields)
    return partial(fixture.owner.call, f"POST /v1/integrations/{integration['id']}/test")


def _present_token(fixture: Fixture, url: str) -> Callable[[], Reply]:
    rules = [{"claims": {"sub": "ci"}, "role": "viewer"}]
    fixture.make("oidc_issuers", issuer=url, audience="keyward", jwksUrl=f"{url}/keys", rules=rules)
    return partial(replace(fixture.anonymous, token=forged_token("RS256", url)).call, "GET /v1/agents")


def _authorize(fixture: Fixture, url: str) -> Callable[[], Reply]:
    endpoint = fixture.anonymous.call("GET /.well-known/oauth-authorization-server").json()["authorization_endpoint"]
    query = urlencode({"client_id": f"{url}/client.json"})
    return partial(Console.sign_in(fixture).client.call, f"GET {endpoint.removeprefix(fixture.server.url)}?{query}")
