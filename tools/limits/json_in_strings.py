"""JSON that a caller sends inside a string, where a count of the body's values does not see it."""

import base64
import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from tools.harness import expect
from tools.limits.console import Console
from tools.limits.fixture import Drill, Fixture, expect_only, tool_call
from tools.limits.provider import fixed_provider
from tools.limits.raw_http import KIB, MAX_REPLY_SECONDS, MIB, Client, Reply
from tools.limits.shapes import AT_ONCE, HOLE, PEAK_MIB, REFUSAL, all_shapes, as_json, as_string, chains, in_turn

OBJECT = f'{{"x":{HOLE}}}'
ARRAY = f"[{HOLE}]"


def check(drill: Drill) -> None:
    with drill.fixture(peak_mib=PEAK_MIB, is_tight=True) as fixture:
        _arguments(drill, fixture)
        _tokens(drill, fixture)


def _arguments(drill: Drill, fixture: Fixture) -> None:
    reader, writer, owner = fixture.key("read:agents"), fixture.key("write:contacts"), fixture.owner
    console, mcp = Console.sign_in(fixture), "POST /v1/mcp"
    contact = {"name": "Kim", "emails": ARRAY}

    def form(path: str, field: str, others: bytes) -> tuple[Client, str, Callable[[str], bytes]]:
        start = console.form_with(path, field) + others + f"&{field}=".encode()
        return console.client, f"POST {path}", lambda shape: start + OBJECT.replace(HOLE, shape).encode()

    places: dict[str, tuple[Client, str, Callable[[str], bytes]]] = {
        "a tool's `arguments`": (reader, mcp, as_string(tool_call("list_agents", OBJECT))),
        "`arguments` in a batch": (reader, mcp, as_string([tool_call("list_agents", OBJECT)])),
        "a tool's array argument": (writer, mcp, as_string(tool_call("create_contact", contact))),
        "a string inside `arguments`": (writer, mcp, as_string(tool_call("create_contact", json.dumps(contact)), 2)),
        "a REST array": (writer, "POST /v1/contacts", as_string(contact)),
        "a REST object": (owner, "POST /v1/policies/test", as_string({"source": "deny if false", "input": OBJECT})),
        "an item of a REST array": (owner, "POST /v1/oidc_issuers", as_string({"rules": [OBJECT]})),
        "/v1/account/api_keys": (owner, "POST /v1/account/api_keys", as_string({"metadata": OBJECT})),
        "/api/v1/api-keys": (owner, "POST /api/v1/api-keys", as_string({"name": "Key", "allowed_ips": ARRAY})),
        "a console form's field": form("/console/settings/policies", "input", b"source=deny+if+false"),
    }
    turns = in_turn(drill, chains(58) if drill.is_short else all_shapes(58))
    for (place, (client, line, wrap)), shapes in zip(places.items(), turns, strict=False):
        for shape in shapes:
            with fixture.check_memory(f"{place}: {AT_ONCE} strings of 1 MiB of {shape.name} are refused", PEAK_MIB):
                for reply in fixture.burst(AT_ONCE, client, line, shape.filling(MIB, wrap)):
                    _expect_refusal(reply, is_mcp=line == mcp)


def _expect_refusal(reply: Reply, *, is_mcp: bool) -> None:
    # MCP may refuse with a JSON-RPC error or a tool's error, which are both a 200.
    reply.refused(200 if is_mcp and reply.status == 200 else 400, REFUSAL)


def _tokens(drill: Drill, fixture: Fixture) -> None:
    """A JWT's header and claims are parsed before its signature is checked, so anyone can send these."""
    count = drill.size(short=64, full=400)
    with fixed_provider() as issuer:
        issuer.body, issuer.delay = b'{"keys": []}', 1
        rules = [{"claims": {"sub": "ci"}, "role": "viewer"}]
        for number, shape in enumerate(chains()):
            # A new issuer's keys are not cached, so the tokens wait for them.
            url = f"{issuer.url}/{number}"
            fixture.make("oidc_issuers", issuer=url, audience="keyward", jwksUrl=f"{url}/keys", rules=rules)
            claims = as_json({"iss": url, "aud": "keyward", "sub": "ci", "exp": 2**32, "x": HOLE})
            with fixture.check_memory(f"{count} tokens with 63 KiB of {shape.name} are refused", PEAK_MIB):
                token = shape.filling(63 * KIB, partial(_jwt, as_json({"alg": "RS256"}), claims)).decode()
                expect_only({401}, fixture.burst(count, replace(fixture.anonymous, token=token), "GET /v1/agents"))

    for shape in chains():
        with fixture.check_memory(f"OAuth client ids of 1 MiB of {shape.name} are refused", PEAK_MIB):
            client_id = shape.filling(MIB - KIB, partial(_jwt, as_json({"alg": "HS256", "x": HOLE}), as_json({})))
            form = b"grant_type=authorization_code&client_id=" + client_id
            replies = fixture.burst(drill.size(short=4, full=AT_ONCE), fixture.anonymous, "POST /oauth/token", form)
            expect_only({413}, replies)
            expect(all(reply.seconds < MAX_REPLY_SECONDS for reply in replies), "a refusal was slow")


def _jwt(header: Callable[[str], bytes], claims: Callable[[str], bytes], shape: str) -> bytes:
    parts = [header(shape), claims(shape), b"forged"]
    return b".".join(base64.urlsafe_b64encode(part).rstrip(b"=") for part in parts)
